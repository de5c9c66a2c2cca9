//! What release 0.1 left behind: an engine with troubled hosts, those hosts exported, and its demand.
//!
//! It had keys 0 to 7, on hosts 0 and 1 in turn. Host 0 has a gap of 7 s and two slots. Host 1 was refused
//! at 3,000 s until 3,500 s. Key 0 changed every 20 s, key 2 is paused, key 4 is leased, and key 6 is gone.

use crate::helpers::*;
use recrawl::fleet::Demand;
use recrawl::{Engine, Outcome, Plugins, Reason, Settings};

const NOW: f64 = 3010.0;

fn old_engine() -> Engine {
    Engine::restore(root().join("tests/data/version-1-hosts.snapshot"), Plugins::new()).unwrap()
}

#[test]
fn its_hosts_come_over_whole_in_a_snapshot_and_in_an_export() {
    let imported = Engine::new(Settings::new(0.2), NOW).unwrap();
    assert_eq!(
        imported
            .import_hosts(&mut &include_bytes!("../data/version-1.hosts")[..], NOW)
            .unwrap()
            .len(),
        8
    );
    for engine in [old_engine(), imported] {
        let source = |key| engine.find(key).unwrap();
        let explain = |key| engine.explain(source(key), NOW).unwrap();
        assert!(
            explain(0).host_gap == 7.0 && explain(6).failures > 0 && explain(3).importance == 4.0
        );
        assert!(explain(0).change_rate > 3.0 * explain(4).change_rate);
        assert_close(explain(1).host_closed_until.unwrap(), 3500.0, 1e-5);
        assert_eq!(waits(&engine, source(2), NOW).1, Reason::Paused);
        assert!(waits(&engine, source(4), NOW).0 > NOW);
        let log = crawl(&engine, NOW, 9000.0, |_, _| Outcome::Unchanged);
        let on_host =
            |host| log.iter().filter(|it| it.1 % 2 == host).map(|it| it.0).collect::<Vec<f64>>();
        assert!(
            least(&gaps(&on_host(0))) > 6.999
                && on_host(1)[0] > 3499.9
                && !times_of(&log, 4).is_empty()
        );
    }
}

#[test]
fn an_old_shard_and_a_new_one_share_a_budget() {
    let old_bytes = include_bytes!("../data/version-1.demand");
    let (old, new) =
        (Demand::from_bytes(old_bytes).unwrap(), Demand::of(&old_engine(), NOW).unwrap());
    let mut fleet = old.clone();
    fleet.merge(&new).unwrap();
    let shares = [&old, &new].map(|own| fleet.share(own, 0.2).unwrap().budget);
    assert_close(shares[0] + shares[1], 0.2, 1e-9);
    assert_close(shares[1], shares[0], 0.3);
    // The old shard reads the new one's summary too, since the format is the same.
    assert!(old.to_bytes() == old_bytes && new.to_bytes()[..12] == old_bytes[..12]);
}
