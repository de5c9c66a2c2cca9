import math
from collections import Counter

import numpy as np
import pytest
import recrawl


def test_an_engine_learns_within_its_budget_and_is_restored(tmp_path):
    engine, now, crawls = recrawl.Engine("1/s", now=0), 0, Counter()
    for key in range(20):
        engine.add(key, host=key, now=0)
    while now < 2000:
        leases, next_at = engine.next(8, now=now)
        for lease in leases:
            crawls[lease.key] += 1
            assert engine.report(lease, digest=int(now / 5) if lease.key == 0 else 0, now=now)
        now = now if leases else next_at
    assert 1800 < crawls.total() <= 2001 and crawls[0] > 3 * crawls[1]
    engine.save(tmp_path / "state")
    assert recrawl.Engine.restore(tmp_path / "state").explain(0, now=now) == engine.explain(0, now=now)
    with pytest.raises(recrawl.UnknownSource):
        engine.signal(99, now=now)
    with pytest.raises(recrawl.Damaged):
        recrawl.Engine.restore(__file__)


def test_a_plan_matches_the_closed_form_for_lists_and_arrays():
    # Under the binary penalty a Poisson crawl rate is sqrt(importance * rate / price) - rate.
    rates, weights = np.array([1.0, 2.0, 0.5]), np.array([1, 3, 2])
    roots = np.sqrt(weights * rates)
    expected = roots * (10 + rates.sum()) / roots.sum() - rates
    for kind in (list, np.array, lambda values: values.astype("float32")[::1]):
        planned = recrawl.plan(kind(rates), 10, importance=kind(weights), objective="binary", policy="lambda")
        assert planned == pytest.approx(expected, rel=1e-6)
    assert sum(recrawl.plan(["2/week", "6/month"], "200/day")) == pytest.approx(200 / 86400)
    with pytest.raises(ValueError):
        recrawl.plan([1, 2], 1, importance=[1])


def test_estimates_match_the_rate_that_made_the_log():
    ids, days = np.repeat(np.arange(200), 20), np.tile(np.arange(20), 200)
    changed = np.random.default_rng(1).random(4000) < 1 - math.exp(-0.3)
    rates = recrawl.estimate(ids, np.datetime64("2024-01-01") + days, changed)
    assert np.mean(list(rates.values())) * 86400 == pytest.approx(0.3, rel=0.1)
    assert recrawl.estimate(ids[::-1], days[::-1] * 86400, list(changed[::-1])) == pytest.approx(rates)
    with pytest.raises(recrawl.InvalidInput):
        recrawl.estimate(["a", "a"], [0, math.nan], [False, True])
