//! Gives the shared library its soname.

/// Rises only if the C ABI breaks, which it is promised never to do.
const ABI: u32 = 0;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux" | "freebsd" | "netbsd" | "openbsd") => {
            println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,librecrawl.so.{ABI}")
        }
        Ok("macos") => {
            println!("cargo::rustc-link-arg-cdylib=-Wl,-install_name,@rpath/librecrawl.dylib")
        }
        _ => {}
    }
}
