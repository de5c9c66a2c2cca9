//! A fleet of real processes around a real server.

use crate::helpers::*;
use recrawl::fleet::{RedisFleet, RedisSettings};
use recrawl::{Error, Outcome, Settings};
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime};

const BUDGET: f64 = 300.0;
const BURST: f64 = 10.0;
const EXPIRY: f64 = 2.0;
const PASSWORD: &str = "open-sesame";

fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

fn server(desk: &Desk, port: u16) -> Running {
    let mut command = Command::new("redis-server");
    command.args([
        "--bind",
        "127.0.0.1",
        "--port",
        &port.to_string(),
        "--save",
        "",
        "--requirepass",
        PASSWORD,
    ]);
    let server = Running(command.current_dir(desk.path("")).stdout(Stdio::null()).spawn().unwrap());
    eventually("the server listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    server
}

fn member(port: u16, password: &str, shard: &str) -> RedisFleet {
    let mut settings =
        RedisSettings::new(&format!("redis://:{password}@127.0.0.1:{port}"), "test", shard, BUDGET);
    (settings.expiry, settings.timeout) = (EXPIRY, 0.3);
    RedisFleet::new(settings).unwrap()
}

/// One shard, which writes the time of each crawl to its file. It stops by itself in the end.
fn run_shard(port: u16, shard: &str, path: &str) {
    let importance = [1.0, 4.0, 16.0][shard.parse::<usize>().unwrap()];
    let engine = recrawl::Engine::new(with_burst(1e-6, BURST), now()).unwrap();
    engine
        .add_all(
            &(0..300)
                .map(|key| recrawl::Source::new(key).importance(importance).last_crawl(now()))
                .collect::<Vec<_>>(),
            now(),
        )
        .unwrap();
    let (mut log, end) =
        (std::fs::File::options().create(true).append(true).open(path).unwrap(), now() + 90.0);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut fleet = member(port, PASSWORD, shard);
            while now() < end {
                let _ = fleet.sync(&engine, now());
                engine.refresh(now()).unwrap();
                std::thread::sleep(Duration::from_millis(200));
            }
        });
        while now() < end {
            let time = now();
            for lease in take(&engine, time) {
                log.write_all(format!("{time}\n").as_bytes()).unwrap();
                engine.report(lease, every(3.0, time + lease.key() as f64 / 100.0), time).unwrap();
            }
            std::thread::sleep(Duration::from_millis(5));
        }
    });
}

#[test]
#[ignore = "needs redis-server"]
fn three_processes_share_a_budget_through_kills_and_restarts() {
    if let Some(task) = child_task() {
        let [port, shard, path] = task.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!() };
        return run_shard(port.parse().unwrap(), shard, path);
    }
    let (desk, port) = (Desk::new(), free_port());
    let start = |shard: usize| {
        let task = format!("{port} {shard} {}", desk.path(&shard.to_string()).display());
        Running(
            spawn_self("redis::three_processes_share_a_budget_through_kills_and_restarts", &task)
                .stdout(Stdio::null())
                .spawn()
                .unwrap(),
        )
    };
    // Lets things settle, then marks a stretch of two seconds.
    let stretch = |settle: f64| {
        std::thread::sleep(Duration::from_secs_f64(settle + 2.0));
        now() - 2.0..now()
    };
    let redis = server(&desk, port);
    let (_first, _second, third) = (start(0), start(1), start(2));
    let all = stretch(EXPIRY + 8.0);
    drop(third);
    let bereft = stretch(EXPIRY + 1.5);
    let _third = start(2);
    let rejoined = stretch(6.0);
    drop(redis);
    let cut_off = stretch(EXPIRY);
    let _redis = server(&desk, port);
    let (restarted, recovered) = (stretch(0.0), stretch(1.0));

    let logs = ["0", "1", "2"].map(|name| {
        desk.read(name)
            .lines()
            .filter_map(|line| line.parse().ok())
            .filter(|&time| time > 1e9)
            .collect::<Vec<f64>>()
    });
    let mut times = logs.concat();
    times.sort_by(f64::total_cmp);
    // No shard held a share that the server had given to another, so only trickles and bursts come on top.
    assert_within_budget(times, BUDGET * (1.0 + 3e-4), 4.0 * BURST);
    for (name, stretch) in [
        ("all", all),
        ("bereft", bereft),
        ("rejoined", rejoined),
        ("cut off", cut_off),
        ("restarted", restarted),
        ("recovered", recovered),
    ] {
        let rates = logs
            .each_ref()
            .map(|log| log.iter().filter(|time| stretch.contains(time)).count() as f64 / 2.0);
        println!("{name}: {rates:?}");
        // A share that was on its way between two shards when the server went stays unused.
        let least = if matches!(name, "cut off" | "restarted") { 0.5 } else { 0.7 };
        assert!(rates.iter().sum::<f64>() > least * BUDGET && rates[0] > 0.0 && rates[1] > 0.0);
        assert!(if name == "bereft" {
            rates[2] == 0.0 && rates[1] > rates[0]
        } else {
            rates[2] > rates[0]
        });
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_shard_that_is_cut_off_overspends_by_its_last_share_at_most() {
    let (desk, port) = (Desk::new(), free_port());
    let _redis = server(&desk, port);
    let engines = [0, 1].map(|_| engine_of(Settings::new(1.0), 500, |source| source).0);
    let mut members = ["a", "b"].map(|name| member(port, PASSWORD, name));
    let budgets = || engines.each_ref().map(|engine| engine.settings().budget);
    let mut sync = |shards: usize| {
        (0..shards).for_each(|shard| _ = members[shard].sync(&engines[shard], 1.0).unwrap())
    };
    eventually("both have their half", || {
        sync(2);
        assert!(budgets().iter().sum::<f64>() <= BUDGET * (1.0 + 2e-4));
        budgets().iter().all(|&budget| budget > 0.45 * BUDGET)
    });
    let last = budgets()[1];
    eventually("the silent shard's share returns", || {
        sync(1);
        assert!(budgets().iter().sum::<f64>() <= (BUDGET + last) * (1.0 + 1e-9));
        budgets()[0] > 0.99 * BUDGET
    });
    eventually("the budget holds again", || {
        sync(2);
        budgets().iter().sum::<f64>() <= BUDGET * (1.0 + 1e-9)
    });

    let message = member(port, "wrong-sesame", "c").sync(&engines[1], 1.0).unwrap_err().to_string();
    assert!(message.contains("fleet transport") && !message.contains("sesame"), "{message}");
    desk.shell(&format!(
        "redis-cli -p {port} -a {PASSWORD} hset 'recrawl:{{test}}:summaries' b garbage-and-more"
    ));
    let before = engines[0].settings().budget;
    assert!(matches!(members[0].sync(&engines[0], 1.0), Err(Error::Damaged(_))));
    assert_eq!(engines[0].settings().budget, before);
}

#[test]
#[ignore = "needs redis-server"]
fn no_share_is_given_up_while_none_can_be_taken() {
    let (desk, port) = (Desk::new(), free_port());
    let _redis = server(&desk, port);
    let engines = [0, 1].map(|_| engine_of(Settings::new(1.0), 500, |source| source).0);
    let [mut holder, mut newcomer] = ["a", "b"].map(|name| member(port, PASSWORD, name));
    eventually("one shard has it all", || {
        holder.sync(&engines[0], 1.0).unwrap().budget > 0.99 * BUDGET
    });
    let held = engines[0].settings().budget;
    // The server loses its data, and a shard with a long expiry is the first to call.
    desk.shell(&format!("redis-cli -p {port} -a {PASSWORD} flushall"));
    let url = format!("redis://:{PASSWORD}@127.0.0.1:{port}");
    let mut patient = RedisSettings::new(&url, "test", "b", BUDGET);
    patient.expiry = 3600.0;
    RedisFleet::new(patient).unwrap().sync(&engines[1], 1.0).unwrap();
    for _ in 0..3 {
        assert!(newcomer.sync(&engines[1], 1.0).unwrap().budget < 0.001 * BUDGET);
        assert_eq!(holder.sync(&engines[0], 1.0).unwrap().budget, held);
    }
}

#[test]
fn a_silent_server_or_a_bad_url_gives_an_error_without_the_password() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (engine, _) = engine_of(Settings::new(1.0), 5, |source| source);
    let error =
        member(silent.local_addr().unwrap().port(), PASSWORD, "a").sync(&engine, 0.0).unwrap_err();
    assert!(
        matches!(error, Error::Transport(_)) && !format!("{error} {error:?}").contains(PASSWORD)
    );
    assert!(!crawl(&engine, 0.0, 1000.0, |_, _| Outcome::Changed).is_empty());
    let error = RedisFleet::new(RedisSettings::new(
        &format!("redis://:{PASSWORD}@127.0.0.1:port"),
        "test",
        "a",
        1.0,
    ))
    .err()
    .unwrap();
    assert!(!format!("{error} {error:?}").contains(PASSWORD));
}

fn joined(url: &str, shard: &str, expiry: f64) -> (RedisFleet, recrawl::Engine) {
    let mut settings = RedisSettings::new(url, "test", shard, BUDGET);
    settings.expiry = expiry;
    (RedisFleet::new(settings).unwrap(), engine_of(Settings::new(1e-6), 200, |source| source).0)
}

/// Syncs the first `some` shards, and returns the sum of all shares.
fn sync_round(shards: &mut [(RedisFleet, recrawl::Engine)], some: usize) -> f64 {
    shards[..some].iter_mut().for_each(|(member, engine)| _ = member.sync(engine, 1.0).unwrap());
    shards.iter().map(|shard| shard.1.settings().budget).sum()
}

#[test]
#[ignore = "needs redis-server"]
fn shares_stay_within_the_budget_after_an_outage_of_the_whole_fleet() {
    for (expiries, returning) in [(&[1.0; 4][..], 4), (&[0.5, 60.0], 1), (&[3.0, 1.0], 2)] {
        let (desk, port) = (Desk::new(), free_port());
        let _redis = server(&desk, port);
        // A user with only the commands that the manual lists.
        desk.shell(&format!("redis-cli -p {port} -a {PASSWORD} acl setuser fleet on '>pw' '~recrawl:*' +eval +time +hget +hgetall +hset +hdel +pexpire +select +asking"));
        let url = format!("redis://fleet:pw@localhost:{port}/2");
        let mut shards: Vec<_> = expiries
            .iter()
            .enumerate()
            .map(|(name, &expiry)| joined(&url, &name.to_string(), expiry))
            .collect();
        eventually("all have their shares", || {
            sync_round(&mut shards, expiries.len()) > 0.99 * BUDGET
                && shards.iter().all(|shard| shard.1.settings().budget > 0.2 * BUDGET)
        });
        std::thread::sleep(Duration::from_secs_f64(1.3));
        for _ in 0..6 {
            assert!(sync_round(&mut shards, returning) <= 1.001 * BUDGET, "{expiries:?}");
            std::thread::sleep(Duration::from_secs_f64(0.15));
        }
    }
}

#[test]
#[ignore = "needs redis-server"]
fn a_cluster_is_followed_from_any_node_and_while_the_keys_move() {
    let (desk, ports) = (Desk::new(), [(); 3].map(|()| free_port()));
    let _nodes = ports.map(|port| {
let options = format!("--bind 127.0.0.1 --port {port} --cluster-enabled yes --cluster-port {} --cluster-config-file {port}.conf --dbfilename {port}.rdb", free_port());
let node = Command::new("redis-server").args(options.split(' ')).current_dir(desk.path("")).stdout(Stdio::null()).spawn();
let node = Running(node.unwrap());
eventually("the node listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
node
});
    let cli = |port: u16, words: &str| {
        desk.shell(&format!("redis-cli -p {port} {words}")).trim().to_owned()
    };
    desk.shell(&format!(
        "redis-cli --cluster create {} --cluster-yes",
        ports.map(|port| format!("127.0.0.1:{port}")).join(" ")
    ));
    eventually("the cluster is up", || {
        ports.iter().all(|&port| cli(port, "cluster info").contains("cluster_state:ok"))
    });
    let mut shards =
        ports.map(|port| joined(&format!("redis://127.0.0.1:{port}"), &port.to_string(), 1.0));
    eventually("all have their shares", || {
        sync_round(&mut shards, 3) > 0.99 * BUDGET
            && shards.iter().all(|shard| shard.1.settings().budget > 0.3 * BUDGET)
    });

    let from = ports.into_iter().find(|&port| cli(port, "dbsize") != "0").unwrap();
    let (to, slot) =
        (ports.into_iter().find(|&port| port != from).unwrap(), cli(from, "cluster keyslot test"));
    cli(to, &format!("cluster setslot {slot} importing {}", cli(from, "cluster myid")));
    cli(from, &format!("cluster setslot {slot} migrating {}", cli(to, "cluster myid")));
    cli(
        from,
        &format!(
            "migrate 127.0.0.1 {to} '' 0 5000 keys {}",
            cli(from, "keys '*'").replace('\n', " ")
        ),
    );
    assert_eq!(cli(to, "dbsize"), "3");
    assert_close(sync_round(&mut shards, 3), BUDGET, 0.05);
}

#[cfg(feature = "redis-tls")]
#[test]
#[ignore = "needs redis-server and openssl"]
fn tls_works_with_a_trusted_certificate_and_only_then() {
    if let Some(url) = child_task() {
        let (mut member, engine) = joined(&url, "a", 1.0);
        return println!("{:?}", member.sync(&engine, 1.0).map(|_| "synced"));
    }
    let (desk, port) = (Desk::new(), free_port());
    desk.shell("new='openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2'
        $new -subj /CN=ca -keyout ca.key -out ca.pem; $new -subj /CN=other -keyout other.key -out other.pem
        $new -subj /CN=localhost -CA ca.pem -CAkey ca.key -keyout key.pem -out cert.pem \\
            -addext subjectAltName=DNS:localhost -addext basicConstraints=CA:FALSE");
    let options = format!(
        "--bind 127.0.0.1 --port 0 --tls-port {port} --tls-cert-file cert.pem --tls-key-file key.pem --tls-auth-clients no"
    );
    let _redis = Running(
        Command::new("redis-server")
            .args(options.split(' '))
            .current_dir(desk.path(""))
            .stdout(Stdio::null())
            .spawn()
            .unwrap(),
    );
    eventually("the server listens", || TcpStream::connect(("127.0.0.1", port)).is_ok());
    for (roots, expected) in [("ca.pem", "synced"), ("other.pem", "certificate")] {
        let mut child = spawn_self(
            "redis::tls_works_with_a_trusted_certificate_and_only_then",
            &format!("rediss://localhost:{port}"),
        );
        let said = succeed(child.env("SSL_CERT_FILE", desk.path(roots)).env_remove("SSL_CERT_DIR"));
        assert!(said.contains(expected), "{said}");
    }
}

#[cfg(not(feature = "redis-tls"))]
#[test]
fn tls_is_refused_by_name_without_its_feature() {
    let refused = RedisFleet::new(RedisSettings::new("rediss://localhost", "test", "a", 1.0));
    assert!(refused.err().unwrap().to_string().contains("redis-tls"));
}

/// The server would go on for ever, a byte at a time, and signals keep interrupting the wait.
#[cfg(unix)]
#[test]
fn a_sync_ends_at_its_time_out_and_not_at_a_signal() {
    use std::os::unix::thread::JoinHandleExt;
    extern "C" fn ignore(_: libc::c_int) {}
    // SAFETY: the handler does nothing.
    unsafe { libc::signal(libc::SIGUSR1, ignore as *const () as libc::sighandler_t) };
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let shard = std::thread::spawn(move || {
        member(port, PASSWORD, "a").sync(&engine_of(Settings::new(1.0), 5, |source| source).0, 0.0)
    });
    let mut stream = listener.accept().unwrap().0;
    eventually("the sync gives up", || {
        // SAFETY: the thread has not been joined.
        unsafe { libc::pthread_kill(shard.as_pthread_t(), libc::SIGUSR1) };
        let _ = stream.write_all(b"+");
        shard.is_finished()
    });
    assert!(shard.join().unwrap().unwrap_err().to_string().contains("did not answer in time"));
}

#[test]
#[ignore = "needs redis-server"]
fn frontiers_share_one_budget_by_themselves() {
    use recrawl::frontier::{Frontier, Options};
    let (desk, port) = (Desk::new(), free_port());
    let _server = server(&desk, port);
    let urls: Vec<String> = (0..400).map(|page| format!("http://h{page}.example/")).collect();
    let shards = [0, 1].map(|shard| {
        let url = format!("redis://:{PASSWORD}@127.0.0.1:{port}");
        let (mut options, mut fleet) =
            (Options::new(1.0), RedisSettings::new(&url, "test", &shard.to_string(), BUDGET));
        fleet.expiry = 1.0;
        (options.shard, options.fleet) = (Some((shard, 2)), Some(fleet));
        let frontier = Frontier::open(desk.path(&shard.to_string()), options).unwrap();
        frontier.add(&urls).unwrap();
        frontier
    });
    eventually("both have about half", || {
        let shares = shards.each_ref().map(|shard| shard.stats().unwrap().budget / BUDGET);
        shares.iter().all(|share| (0.35..0.65).contains(share))
            && (0.9..1.001).contains(&(shares[0] + shares[1]))
    });
    assert_eq!(shards[0].fleet_error(), None);
    drop(shards);
    assert_eq!(
        Frontier::open(desk.path("0"), Options::default()).unwrap().stats().unwrap().budget,
        1.0
    );
}
