//! Stated limits hold whatever times callers pass, and files are replaced as other tools replace them.

use crate::helpers::*;
use recrawl::{Engine, HostLimits, Lease, Outcome, Reason, Settings, Source};

#[test]
fn late_reports_with_old_times_loosen_no_limit() {
    let mut settings = Settings::new(10.0);
    settings.host = HostLimits::new(5.0, 100);
    let (engine, ids) = engine_of(settings, 2000, |source| source.host(source.key % 100));
    engine.block_host(7, 500.0, 0.0).unwrap();
    let (mut held, mut log) = (Vec::new(), Vec::new());
    for tick in 1..6000 {
        let now = f64::from(tick) / 10.0;
        held.extend(take(&engine, now).into_iter().map(|lease| (now, lease)));
        for (ended, lease) in held.extract_if(.., |_| tick % 600 == 0) {
            log.push((ended, lease.key() % 100));
            engine.report(lease, Outcome::Unchanged, ended).unwrap();
        }
    }
    assert_within_budget(log.iter().map(|crawl| crawl.0), 10.0, 10.0);
    assert!(log.len() > 3000 && (0..100).all(|host| least(&gaps(&times_of(&log, host))) >= 5.0));
    assert!(least(&times_of(&log, 7)) >= 500.0);

    engine.block_host(8, 9000.0, 600.0).unwrap();
    engine.expedite(ids[8], 600.0).unwrap();
    let before = snapshot(&engine);
    [-9000.0, -8980.0, -8000.0].into_iter().for_each(|old| _ = engine.decide(ids[8], old).unwrap());
    assert!(snapshot(&engine) == before);
}

#[test]
fn a_new_budget_with_an_old_time_grants_no_burst() {
    let changes: [fn(&Engine); 2] = [
        |engine| engine.set_budget(99.0, 0.5).unwrap(),
        |engine| engine.reconfigure(Settings::new(99.0), recrawl::Plugins::new(), 0.5).unwrap(),
    ];
    for change in changes {
        let engine = Engine::new(Settings::new(100.0), 0.0).unwrap();
        engine.add_all(&(0..1000).map(Source::new).collect::<Vec<_>>(), 0.0).unwrap();
        let (started, waiting) = std::sync::mpsc::channel();
        std::thread::scope(|scope| {
            // The change waits behind a save, while crawls go on at a later time.
            let mut stall = Stall(Some(|| {
                scope.spawn(|| (started.send(()), change(&engine)));
                waiting.recv().unwrap();
                std::thread::sleep(std::time::Duration::from_millis(50));
                assert!(take(&engine, 5.0).len() >= 99);
            }));
            engine.save_to(&mut stall).unwrap();
        });
        assert_eq!(take(&engine, 5.0).len(), 0);
    }
}

/// A writer that does something at its first write.
struct Stall<F>(Option<F>);

impl<F: FnOnce()> std::io::Write for Stall<F> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.take().into_iter().for_each(|work| work());
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_short_gap_gives_its_whole_rate_on_an_old_engine() {
    for (age, gap) in [(0.0, 0.01), (5.0 * YEAR, 0.01), (1.7e9, 0.01), (1.7e9, 0.002)] {
        let mut settings = Settings::new(1000.0);
        settings.host.gap = gap;
        let engine = Engine::new(settings, 1.7e9 - age).unwrap();
        let ids = engine
            .add_all(&(0..2000).map(|key| Source::new(key).host(1)).collect::<Vec<_>>(), 1.7e9)
            .unwrap();
        let (mut now, mut times, mut lease) = (1.7e9, Vec::new(), [Lease::default()]);
        while times.len() < 1000 {
            let batch = engine.next(now, &mut lease).unwrap();
            if batch.count == 1 {
                times.push(now);
                engine.report(lease[0], Outcome::First, now).unwrap();
            }
            now = batch.next_at;
        }
        assert!(
            least(&gaps(&times)) >= gap - 1e-6 && times[999] - times[0] < 1000.0 * gap / 0.95,
            "{age} {gap}"
        );
        assert_eq!(waits(&engine, ids[1999], times[999]).1, Reason::HostGap);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn output_follows_dangling_links_appends_to_streams_and_keeps_the_owner() {
    let desk = Desk::new();
    desk.write("s.csv", "id,change_rate\na,1\n");
    let plan = format!("'{}' plan s.csv --budget 1/day --out", env!("CARGO_BIN_EXE_recrawl"));
    desk.shell(&format!(
        "mkdir far; ln -s far/second first; ln -s new.csv far/second
        {plan} first; test -L first -a -L far/second -a -s far/new.csv
        ln -s loop loop; if {plan} loop; then exit 1; fi
        (echo before; {plan} /dev/stdout; echo after) > log; {plan} /dev/fd/3 3>> log
        test $(grep -c 'before\\|after\\|^a,' log) = 4
        touch owned; chmod 640 owned; chown 12345:54321 owned || true
        was=$(stat -c '%u %g %a' owned); {plan} owned; test \"$was\" = \"$(stat -c '%u %g %a' owned)\" -a -s owned"
    ));
    // Root may read any folder, so it gives that right up.
    let limited =
        "$(test $(id -u) != 0 || echo setpriv --bounding-set=-dac_override,-dac_read_search)";
    desk.shell(&format!(
        "mkdir -m 300 drop; {limited} {plan} drop/p.csv; chmod 700 drop; test -s drop/p.csv"
    ));
}

#[test]
fn estimate_takes_the_importance_file_of_the_papers_data_set() {
    let desk = Desk::new();
    desk.write("urlid_offset_history.txt", "5\t0.5\t[[1.0, 1], [2.0, 0]]\n17\t0.1\t[[3.0, 0]]\n");
    desk.write("urlid_imp.txt", "5\t2400\n17\t3\n");
    let out = desk.run("estimate urlid_offset_history.txt --sources urlid_imp.txt");
    let importance: Vec<&str> = out.lines().map(|line| line.split(',').nth(4).unwrap()).collect();
    assert_eq!(importance, ["importance", "2400", "3"]);
}

#[test]
fn an_engine_is_made_and_restored_on_a_small_stack() {
    let work = || {
        let (engine, _) = engine_of(recrawl::Settings::new(1.0), 100, |source| source);
        crawl(&engine, 0.0, 500.0, |_, now| every(5.0, now));
        recrawl::Engine::restore_from(&mut &snapshot(&engine)[..], recrawl::Plugins::new())
            .unwrap()
            .len()
    };
    // musl gives a thread no more by default.
    assert_eq!(
        std::thread::Builder::new().stack_size(128 << 10).spawn(work).unwrap().join().unwrap(),
        100
    );
}
