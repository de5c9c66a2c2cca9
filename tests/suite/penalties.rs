//! The tables made from a penalty, against closed forms.

use crate::helpers::*;
use recrawl::objective::Columns;
use recrawl::{Belief, Error, Penalty};

fn sizes() -> impl Iterator<Item = f64> {
    (-180..=180).map(|step| 10f64.powf(f64::from(step) / 20.0))
}

#[test]
fn a_harmonic_closure_gives_the_closed_forms() {
    let penalty =
        Penalty::new(|n: u64| (1..=n).rev().map(|i| 1.0 / i as f64).sum::<f64>()).unwrap();
    for x in sizes() {
        let mut rates = [0.0; 2];
        penalty.random_rates(x, Columns::new(&[1.0; 2], &[1.0; 2], &[false, true]), &mut rates);
        assert_close(rates[0], 2.0 / x / (1.0 + (1.0 + 4.0 / x).sqrt()), 1e-6);
        assert_close(rates[1], x.recip().min(1.0), 1e-6);
        assert_close(penalty.random_cost(x, false, 1.0), x.ln_1p(), 1e-6);
        let worth = if x < 1e-4 { x * x / 2.0 * (1.0 - x / 3.0) } else { x + (-x).exp_m1() };
        assert_close(penalty.value_at_age(&Belief::exactly(1.0), x), worth, 1e-6);
        assert_close(penalty.age_at_value(&Belief::exactly(1.0), worth), x, 1e-6);
        assert_close(penalty.value_at_signals(1.0, x), x.floor(), 1e-6);
    }
}

#[test]
fn costs_hold_far_past_the_tables() {
    assert_close(
        Penalty::named("harmonic").unwrap().random_cost(1e12, false, 1e-12),
        1e24f64.ln(),
        1e-6,
    );
    assert_close(Penalty::named("power:1").unwrap().even_cost(1e12, false, 1e-12), 5e23, 1e-6);
}

#[test]
fn binary_and_linear_penalties_give_theirs() {
    let (binary, linear) = (Penalty::named("binary").unwrap(), Penalty::named("power:1").unwrap());
    for x in sizes().filter(|&x| x > 1e-3) {
        assert_close(
            binary.value_at_age(&Belief::exactly(1.0), x),
            1.0 - (1.0 + x) * (-x).exp(),
            1e-6,
        );
        assert_close(binary.even_cost(x, false, 1.0), 1.0 + (-x).exp_m1() / x, 1e-6);
        assert_close(linear.value_at_age(&Belief::exactly(1.0), x), x * x / 2.0, 1e-6);
        assert_close(linear.random_cost(x, false, 1.0), x, 1e-6);
    }
    assert_eq!(
        (binary.even_cost(1.0, false, 0.0), linear.even_cost(1.0, false, 0.0)),
        (1.0, f64::INFINITY)
    );
}

#[test]
fn an_uncertain_rate_is_averaged_over() {
    for name in ["harmonic", "binary", "power:0.5"] {
        let penalty = Penalty::named(name).unwrap();
        let mut weights = [0.0; Belief::RATES];
        (weights[1], weights[8], weights[17]) = (5.0, 3.0, 2.0);
        let belief = Belief::spread(3e-4, &weights);
        for age in sizes().filter(|age| (1e-5..1e3).contains(age)) {
            let part = |k: i32| {
                f64::from(weights[k as usize]) / 10.0
                    * penalty.value_at_age(&Belief::exactly(3e-4 * 2f64.powi(k)), age)
            };
            let value = penalty.value_at_age(&belief, age);
            assert_close(value, part(1) + part(8) + part(17), 0.015);
            assert_close(
                penalty.value_at_age(&belief, penalty.age_at_value(&belief, value)),
                value,
                1e-5,
            );
        }
        assert!(
            penalty.age_at_value(&belief, 1e-300) < 1e-9
                && penalty.age_at_value(&belief, 0.0) == 0.0
        );
        assert_eq!(penalty.age_at_value(&belief, f64::MAX), f64::INFINITY);
    }
}

#[test]
fn a_bad_penalty_is_refused_with_its_n() {
    let refusal = |penalty: fn(u64) -> f64| Penalty::new(penalty).unwrap_err().to_string();
    assert_eq!(refusal(|n| (n * n) as f64), "the penalty is not concave at n = 2");
    assert_eq!(
        refusal(|n| if n < 7 { n as f64 } else { 5.0 }),
        "the penalty is not increasing at n = 7"
    );
    assert_eq!(
        refusal(|n| if n < 300 { (n as f64).sqrt() } else { 18.0 }),
        "the penalty is not concave at n = 300"
    );
    assert_eq!(
        refusal(|n| if n < 9 { n as f64 } else { f64::NAN }),
        "the penalty is not a number below 1e100 at n = 9"
    );
    assert_eq!(refusal(|_| 0.0), "the penalty is not increasing at n = 1");
    assert_eq!(refusal(|_| 1.0), "the penalty is not 0 at n = 0");
    assert!(matches!(Penalty::named("power:1.5"), Err(Error::Penalty { n: 2, .. })));
}
