//! A connection to one server, on which everything ends by one deadline.
//!
//! A time-out on each read would let a slow server hold a sync for any multiple of it.

use crate::threads::without_signals;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::sync::mpsc;
use std::time::{Duration, Instant};

#[derive(Clone, PartialEq)]
pub(super) enum Address {
    Tcp(String, u16),
    Unix(PathBuf),
}

enum Stream {
    Tcp(TcpStream),
    #[cfg(unix)]
    Unix(std::os::unix::net::UnixStream),
}

pub(super) struct Socket {
    stream: Stream,
    pub deadline: Instant,
}

fn time_left(deadline: Instant) -> io::Result<Duration> {
    deadline
        .checked_duration_since(Instant::now())
        .filter(|left| !left.is_zero())
        .ok_or(ErrorKind::TimedOut.into())
}

/// The system's resolver has no time-out, so it runs on a thread that can be left behind.
fn resolve(host: &str, port: u16, deadline: Instant) -> io::Result<Vec<SocketAddr>> {
    if let Ok(address) = host.parse::<IpAddr>() {
        return Ok(vec![(address, port).into()]);
    }
    let ((send, receive), name) = (mpsc::channel(), (host.to_owned(), port));
    let look_up = move || _ = send.send(name.to_socket_addrs().map(Iterator::collect));
    without_signals(|| std::thread::Builder::new().name("recrawl-resolve".into()).spawn(look_up))?;
    receive.recv_timeout(time_left(deadline)?).map_err(|_| ErrorKind::TimedOut)?
}

fn connect_tcp(host: &str, port: u16, deadline: Instant) -> io::Result<TcpStream> {
    let (addresses, mut error) = (resolve(host, port, deadline)?, ErrorKind::NotFound.into());
    for (tried, address) in addresses.iter().enumerate() {
        // An address that never answers must leave time for the others.
        let share = time_left(deadline)? / (addresses.len() - tried) as u32;
        match TcpStream::connect_timeout(address, share) {
            Ok(stream) => return stream.set_nodelay(true).map(|()| stream),
            Err(failed) => error = failed,
        }
    }
    Err(error)
}

impl Socket {
    pub fn connect(address: &Address, deadline: Instant) -> io::Result<Self> {
        let stream = match address {
            Address::Tcp(host, port) => Stream::Tcp(connect_tcp(host, *port, deadline)?),
            #[cfg(unix)]
            Address::Unix(path) => Stream::Unix(std::os::unix::net::UnixStream::connect(path)?),
            #[cfg(not(unix))]
            Address::Unix(_) => return Err(ErrorKind::Unsupported.into()),
        };
        Ok(Self { stream, deadline })
    }

    /// Runs one read or write within the deadline, and again if a signal interrupts it.
    fn in_time(
        &mut self,
        mut step: impl FnMut(&mut dyn Duplex) -> io::Result<usize>,
    ) -> io::Result<usize> {
        loop {
            let left = Some(time_left(self.deadline)?);
            let stream: &mut dyn Duplex = match &mut self.stream {
                Stream::Tcp(stream) => stream
                    .set_read_timeout(left)
                    .and(stream.set_write_timeout(left))
                    .map(|()| stream)?,
                #[cfg(unix)]
                Stream::Unix(stream) => stream
                    .set_read_timeout(left)
                    .and(stream.set_write_timeout(left))
                    .map(|()| stream)?,
            };
            match step(stream) {
                Err(error)
                    if matches!(error.kind(), ErrorKind::Interrupted | ErrorKind::WouldBlock) => {}
                result => return result,
            }
        }
    }
}

pub(super) trait Duplex: Read + Write {}

impl<T: Read + Write> Duplex for T {}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.in_time(|stream| stream.read(buffer))
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.in_time(|stream| stream.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
