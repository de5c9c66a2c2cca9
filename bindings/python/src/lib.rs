//! The native half of the Python package. The Python half gives it keywords, units and docstrings.

mod convert;
mod engine;
mod frontier;
mod planning;

#[pyo3::pymodule]
mod _recrawl {
    #[pymodule_export]
    use crate::convert::{parse_duration, parse_rate};
    #[pymodule_export]
    use crate::engine::{Engine, Lease};
    #[pymodule_export]
    use crate::frontier::{Frontier, digest, normalize};
    #[pymodule_export]
    use crate::planning::{estimate, plan};

    #[pymodule_export]
    const VERSION: &str = env!("CARGO_PKG_VERSION");
}
