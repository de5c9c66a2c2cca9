//! The library as a new user meets it: installed, found by build tools, and crawling a real server.
#![cfg(target_os = "linux")]

use crate::helpers::*;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

const VALGRIND: &str = "valgrind --quiet --fair-sched=yes --error-exitcode=9 --leak-check=full --errors-for-leak-kinds=definite,indirect";

/// A desk with the library installed under `prefix`, by way of a staging folder.
fn installed() -> Desk {
    static ONE_AT_A_TIME: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let (desk, _turn) = (Desk::new(), ONE_AT_A_TIME.lock());
    desk.shell("make -C \"$ROOT\" install PREFIX=\"$PWD/prefix\" DESTDIR=\"$PWD/stage\" && mv \"stage$PWD/prefix\" prefix");
    desk
}

#[test]
#[ignore = "needs make, pkg-config, binutils and valgrind"]
fn c_programs_build_through_pkg_config_and_are_clean_under_valgrind() {
    let desk = installed();
    let symbols = desk.shell("nm -D --defined-only --format=just-symbols prefix/lib/librecrawl.so");
    let header = desk.read("prefix/include/recrawl.h");
    assert!(
        symbols.lines().count() > 50
            && symbols
                .lines()
                .all(|symbol| symbol.starts_with("recrawl_")
                    && header.contains(&format!("{symbol}(")))
    );
    desk.shell(&format!(
        "export PKG_CONFIG_PATH=$PWD/prefix/lib/pkgconfig
        cp \"$ROOT\"/ffi-examples/*.[ch] \"$ROOT/tests/c/abi.c\" \"$ROOT/tests/c/frontier.c\" .
        cc -static loop.c -o static $(pkg-config --static --cflags --libs recrawl) && ./static
        export LD_LIBRARY_PATH=$PWD/prefix/lib
        for program in loop plugins abi frontier; do
            cc -g -DWITH_REDIS=0 $program.c -o $program $(pkg-config --cflags --libs recrawl) -lm -pthread
            readelf -d $program | grep -F '[librecrawl.so.0]'
            {VALGRIND} ./$program
        done"
    ));
}

#[test]
#[ignore = "needs make, cmake, a C++ compiler and valgrind"]
fn cpp_programs_build_through_find_package() {
    let desk = installed();
    let samples = crate::c_abi::samples("cpp");
    assert!(!samples.is_empty());
    samples
        .iter()
        .enumerate()
        .for_each(|(number, sample)| desk.write(&format!("sample{number}.cpp"), sample));
    desk.write(
        "CMakeLists.txt",
        "cmake_minimum_required(VERSION 3.16)
        project(user CXX)
        set(CMAKE_CXX_STANDARD 17)
        find_package(recrawl 0.1 REQUIRED)
        foreach(kind recrawl recrawl_static)
          add_executable(${kind} wrapper.cpp)
          target_link_libraries(${kind} PRIVATE recrawl::${kind})
        endforeach()",
    );
    desk.shell(&format!(
        "cp \"$ROOT/tests/c/wrapper.cpp\" .
        c++ -std=c++17 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Werror -Iprefix/include -fsyntax-only wrapper.cpp
        c++ -std=c++17 -Wall -Wextra -Werror -Iprefix/include -fsyntax-only sample*.cpp
        cmake -B build -DCMAKE_PREFIX_PATH=$PWD/prefix && cmake --build build
        build/recrawl_static && rm -r store && {VALGRIND} build/recrawl"
    ));
}

#[test]
#[ignore = "needs git and the crate registry, and builds the crate twice"]
fn the_package_builds_and_installs_as_does_a_git_checkout() {
    let desk = Desk::new();
    // Unoptimised, since only the building is in question.
    desk.shell(&format!(
        "export CARGO_TARGET_DIR=\"$ROOT/target/package-test\" CARGO_PROFILE_DEV_OPT_LEVEL=0
        cargo package --no-verify --locked --allow-dirty --manifest-path \"$ROOT/Cargo.toml\"
        tar xf \"$CARGO_TARGET_DIR/package/recrawl-{0}.crate\"
        cargo install --debug --locked --root from-package --path recrawl-{0}
        cargo install --debug --locked --root from-git --git \"file://$ROOT\" recrawl",
        env!("CARGO_PKG_VERSION")
    ));
    for place in ["from-package", "from-git"] {
        assert!(
            desk.shell(&format!(
                "{place}/bin/recrawl plan \"$ROOT/tests/data/sources.csv\" --budget 3.2/day"
            ))
            .contains("89.09")
        );
    }
}

const BUDGET: f64 = 30.0;
const GAP: f64 = 0.1;
/// Requests reach the log a little after they are leased, and not all equally late.
const JITTER: f64 = 0.06;

struct Request {
    time: f64,
    host: String,
    path: String,
    status: u32,
}

/// Four hosts serve files. The fifth asks for a wait in seconds, and the sixth for one until a date.
fn nginx(desk: &Desk, port: u16) -> Running {
    let listen = |hosts: std::ops::RangeInclusive<u8>| {
        hosts.map(|host| format!("listen 127.0.0.{host}:{port};")).collect::<String>()
    };
    let temporary: String = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path temporary;"))
        .concat();
    let config = format!(
        "daemon off; master_process off; pid nginx.pid; events {{}}
        http {{ {temporary} log_format brief '$msec $server_addr $uri $status'; access_log access.log brief;
            server {{ {} root www; }}
            server {{ {} add_header Retry-After 4 always; return 429; }}
            server {{ {} add_header Retry-After 'Fri, 01 Jan 2100 00:00:00 GMT' always; return 429; }} }}",
        listen(1..=4),
        listen(5..=5),
        listen(6..=6)
    );
    desk.write("nginx.conf", config);
    let server = Running(
        Command::new("nginx")
            .args(["-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(desk.path(""))
            .spawn()
            .unwrap(),
    );
    eventually("nginx listens", || std::net::TcpStream::connect(("127.0.0.1", port)).is_ok());
    server
}

/// Runs the crawler while the fast pages change, stops it with SIGINT, and returns what it printed.
fn crawl_for(desk: &Desk, seconds: f64, version: &mut usize) -> String {
    let mut command = Command::new(desk.path("build/crawler"));
    command.args(
        format!(
            "urls --budget {BUDGET}/s --host-gap {GAP}s --host-backoff 1s --state state --for 60s"
        )
        .split(' '),
    );
    let mut crawler = Running(
        command
            .current_dir(desk.path(""))
            .env("no_proxy", "*")
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let start = Instant::now();
    while start.elapsed().as_secs_f64() < seconds {
        // nginx's ETag goes by the size and the second, so each version has a size of its own.
        *version += 1;
        desk.write("www/draft", "x".repeat(*version));
        std::fs::rename(desk.path("www/draft"), desk.path("www/fast")).unwrap();
        std::thread::sleep(Duration::from_millis(400));
    }
    desk.shell(&format!("kill -INT {}", crawler.0.id()));
    let printed = std::io::read_to_string(crawler.0.stdout.take().unwrap()).unwrap();
    assert!(crawler.0.wait().unwrap().success());
    printed
}

#[test]
#[ignore = "needs make, cmake, a C++ compiler, libcurl, nginx and valgrind"]
fn the_crawler_is_polite_and_learns_by_nginxs_own_log() {
    let (desk, port, mut version) = (installed(), free_port(), 0);
    build_crawler(&desk);
    ["www/fast", "www/still"].into_iter().for_each(|page| desk.write(page, "first"));
    let pages = (0..40).map(|page| {
        format!(
            "http://127.0.0.{}:{port}/{}?{page}\r\n",
            1 + page % 4,
            if page < 8 { "fast" } else { "still" }
        )
    });
    desk.write(
        "urls",
        pages
            .chain([5, 6].map(|host| format!("http://127.0.0.{host}:{port}/busy 10\n")))
            .collect::<String>(),
    );
    let server = nginx(&desk, port);
    let printed = crawl_for(&desk, 16.0, &mut version);
    let first_run = desk.read("access.log").lines().count();
    std::thread::sleep(Duration::from_secs(3));
    crawl_for(&desk, 4.0, &mut version);
    let log = desk.read("access.log");
    desk.shell(&format!(
        "no_proxy='*' {VALGRIND} build/crawler urls --budget 30/s --state state --for 3s"
    ));
    drop(server);

    let request = |line: &str| {
        let [time, host, path, status] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        Request {
            time: time.parse().unwrap(),
            host: host.into(),
            path: path.into(),
            status: status.parse().unwrap(),
        }
    };
    let log: Vec<Request> = log.lines().map(request).collect();
    let times = |host: u8| {
        log.iter()
            .filter(|request| request.host == format!("127.0.0.{host}"))
            .map(|request| request.time)
            .collect::<Vec<f64>>()
    };
    // The budget holds over the restart too, so there is no burst after it.
    assert_within_budget(log.iter().map(|request| request.time), BUDGET, 2.3 + BUDGET * JITTER);
    assert!(first_run as f64 > 0.6 * 16.0 * BUDGET, "{first_run}");
    for times in (1..=4).map(times) {
        assert!(
            least(&gaps(&times)) > GAP - JITTER
                && times.windows(11).all(|ten| ten[10] - ten[0] > 10.0 * GAP - JITTER)
        );
    }
    assert!(
        times(5).len() >= 3 && least(&gaps(&times(5))) >= 3.99 && times(6).len() == 1,
        "{:?} {:?}",
        times(5),
        times(6)
    );

    assert!(
        printed.lines().count() > 50
            && printed
                .lines()
                .all(|line| line.starts_with("changed http://") && line.contains("/fast"))
    );
    for part in [&log[first_run / 2..first_run], &log[first_run..]] {
        let of = |path: &'static str| part.iter().filter(move |request| request.path == path);
        assert!(of("/fast").count() as f64 / 8.0 > 2.0 * of("/still").count() as f64 / 32.0);
        assert!(of("/still").count() > 0 && of("/still").all(|request| request.status == 304));
    }
}

#[test]
#[ignore = "needs make and cmake"]
fn find_package_heeds_version_ranges_and_pointer_size() {
    let (desk, own, size) = (installed(), env!("CARGO_PKG_VERSION"), size_of::<usize>());
    let asks = [
        (format!("0.1...{own}"), size, true),
        (format!("0.0.1...<{own}"), size, false),
        ("0.0.1...0.0.9".into(), size, false),
        ("9".into(), size, false),
        ("0.1".into(), 12 - size, false),
    ];
    for (version, pointer, found) in asks {
        desk.write("CMakeLists.txt", format!("cmake_minimum_required(VERSION 3.19)\nproject(ask NONE)\nset(CMAKE_SIZEOF_VOID_P {pointer})\nfind_package(recrawl {version} QUIET)\nmessage(STATUS found=${{recrawl_FOUND}})\n"));
        let said = desk.shell("rm -rf build; cmake -B build -DCMAKE_PREFIX_PATH=$PWD/prefix");
        assert_eq!(said.contains("found=1"), found, "{version} {pointer}: {said}");
    }
}

fn build_crawler(desk: &Desk) {
    desk.shell("cp -r \"$ROOT/ffi-examples/crawler\" source && cmake -S source -B build -DCMAKE_PREFIX_PATH=$PWD/prefix -DCMAKE_CXX_FLAGS=-Werror && cmake --build build -j2");
}

#[test]
#[ignore = "needs make, cmake, a C++ compiler and libcurl"]
fn the_crawler_heeds_a_refusal_without_its_body_and_keeps_a_page_that_has_moved_for_now() {
    use std::io::{BufRead, BufReader, Write};
    let desk = installed();
    build_crawler(&desk);
    let answers = [
        ("429 Slow\r\nRetry-After: 100\r\nContent-Length: 99", 1..2),
        ("302 Found\r\nLocation: /b\r\nContent-Length: 0", 8..99),
    ];
    for (answer, expected) in answers {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        desk.write("urls", format!("http://{}/a\n", listener.local_addr().unwrap()));
        let (count, requests) = std::sync::mpsc::channel();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().map(Result::unwrap) {
                BufReader::new(&stream).lines().map_while(Result::ok).find(String::is_empty);
                let _ = (
                    count.send(()),
                    write!(stream, "HTTP/1.1 {answer}\r\nConnection: close\r\n\r\n"),
                );
            }
        });
        let said = desk.shell("rm -rf crawl-state; no_proxy='*' build/crawler urls --budget 10/s --host-gap 0.1s --host-backoff 0.5s --for 3s 2>&1");
        assert!(
            expected.contains(&requests.try_iter().count()) && !said.contains("instead"),
            "{said}"
        );
    }
}
