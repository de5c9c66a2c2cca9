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
