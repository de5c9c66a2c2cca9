//! C programs, built with the system's compiler against the library that `cargo test` has just made.
#![cfg(unix)]

use crate::helpers::*;

/// Builds and runs a C99 program, and returns what it printed.
fn run(source: &str, flags: &str) -> String {
    let library = std::env::current_exe().unwrap().with_file_name("librecrawl.a");
    let compile = format!(
        "${{CC:-cc}} -std=c99 -Wall -Wextra -pedantic -Werror {flags} \"$ROOT/{source}\" '{}'",
        library.display()
    );
    Desk::new().shell(&format!("{compile} -pthread -ldl -lm -o program && ./program"))
}

const HEADER: &str = "-I\"$ROOT/include\"";

#[test]
fn the_abi_keeps_its_conventions() {
    assert_eq!(
        run(
            "tests/c/abi.c",
            &format!("{HEADER} -DWITH_REDIS={}", u8::from(cfg!(feature = "redis")))
        ),
        ""
    );
}

#[test]
fn the_frontier_works_from_c() {
    assert_eq!(run("tests/c/frontier.c", HEADER), "");
}

#[test]
fn a_program_written_against_release_0_1_still_works() {
    assert_eq!(run("tests/frozen/program.c", ""), "");
}

#[test]
fn a_program_written_against_release_0_2_still_works() {
    assert_eq!(run("tests/frozen-0.2/program.c", "-I\"$ROOT/tests/frozen-0.2\""), "");
}

#[test]
fn the_examples_run() {
    assert!(run("ffi-examples/loop.c", HEADER).contains("of each page that changes"));
    let crawls: Vec<u32> = run("ffi-examples/plugins.c", HEADER)
        .lines()
        .map(|line| line.rsplit(' ').nth(1).unwrap().parse().unwrap())
        .collect();
    assert!(
        crawls.len() == 3
            && crawls[0] > crawls[1]
            && crawls[1] > crawls[2]
            && crawls.iter().sum::<u32>() <= 1201
    );
}

/// The samples in one language from the README and the docs, each wrapped in a function.
pub fn samples(language: &str) -> Vec<String> {
    let pages = std::fs::read_dir(root().join("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .chain([root().join("README.md")]);
    let pages: Vec<String> = pages
        .filter(|path| path.extension().is_some_and(|ending| ending == "md"))
        .map(|path| std::fs::read_to_string(path).unwrap())
        .collect();
    let blocks = pages
        .iter()
        .flat_map(|page| page.split("```").skip(1).step_by(2))
        .filter_map(|block| block.strip_prefix(language)?.strip_prefix('\n'));
    blocks
        .map(|block| {
            format!(
                "#include \"{}/tests/c/samples.h\"\nvoid sample(void) {{\n{block}}}\n",
                root().display()
            )
        })
        .collect()
}

#[test]
fn the_c_samples_in_the_docs_compile() {
    let (desk, samples) = (Desk::new(), samples("c"));
    assert!(samples.len() >= 4);
    for sample in samples {
        desk.write("sample.c", sample);
        desk.shell(&format!(
            "${{CC:-cc}} -std=c99 -Wall -Wextra -pedantic -Werror {HEADER} -c sample.c"
        ));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn our_threads_take_no_signal_and_a_prepared_thread_never_waits_for_the_loader() {
    let library = std::env::current_exe().unwrap().with_file_name("librecrawl.so");
    Desk::new().shell(&format!(
"ln -s '{}' librecrawl.so.0
        ${{CC:-cc}} -DSTALL -shared -fPIC \"$ROOT/tests/c/threads.c\" -o stall.so
        ${{CC:-cc}} -rdynamic -I\"$ROOT/include\" \"$ROOT/tests/c/threads.c\" librecrawl.so.0 -pthread -ldl -o program
        LD_LIBRARY_PATH=. ./program", library.display()));
}
