//! A custom objective: missed changes count in full up to a limit, and nothing after that.

use recrawl::{Objective, Penalty, Planner, Problem};

struct Capped(u64);

impl Objective for Capped {
    fn penalty(&self, missed: u64) -> f64 {
        missed.min(self.0) as f64
    }

    fn name(&self) -> &str {
        "capped"
    }
}

fn main() -> recrawl::Result<()> {
    // Three equally important sources that change weekly, daily and hourly; three crawls a day.
    let problem = Problem::new(&[1.0; 3], &[1.0 / 7.0, 1.0, 24.0]);
    // A closure is an objective too.
    for penalty in [
        Penalty::new(Capped(1))?,
        Penalty::new(Capped(20))?,
        Penalty::new(|missed: u64| (missed as f64).sqrt())?,
    ] {
        let (rates, _) = Planner::new(3.0)?.objective(penalty.clone()).plan(&problem)?;
        println!("{:8} crawls a day: {rates:.2?}", penalty.name());
    }
    Ok(())
}
