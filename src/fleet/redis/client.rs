//! Sending one command to a server or a cluster: logging in, TLS, and following redirections.

use super::socket::{Address, Duplex, Socket};
use crate::error::{Error, Result};
use redis::{
    Cmd, ConnectionAddr, ConnectionInfo, IntoConnectionInfo, Parser, RedisError, RedisResult,
    Value, cmd,
};
use std::io::Read;
use std::time::Instant;

/// A key is found in two redirections, even while its slot moves. More means a cluster that disagrees with itself.
const MOST_REDIRECTIONS: usize = 5;
/// The nodes that are remembered, to try when the one in use stops answering.
const MOST_NODES: usize = 8;
/// The longest reply: several times the summaries of the largest fleet.
const MOST_REPLY_BYTES: u64 = 1 << 28;

struct Connection {
    socket: Socket,
    #[cfg(feature = "redis-tls")]
    tls: Option<rustls::ClientConnection>,
}

impl Connection {
    fn ask(&mut self, command: &Cmd, deadline: Instant) -> RedisResult<Value> {
        self.socket.deadline = deadline;
        #[cfg(feature = "redis-tls")]
        if let Some(tls) = &mut self.tls {
            return exchange(&mut rustls::Stream::new(tls, &mut self.socket), command);
        }
        exchange(&mut self.socket, command)
    }
}

fn exchange(stream: &mut dyn Duplex, command: &Cmd) -> RedisResult<Value> {
    stream.write_all(&command.get_packed_command())?;
    stream.flush()?;
    Parser::new().parse_value(stream.take(MOST_REPLY_BYTES))?.extract_error()
}

#[cfg(feature = "redis-tls")]
#[allow(
    deprecated,
    reason = "ring has no post-quantum key exchange, but builds with a C compiler alone"
)]
fn start_tls(host: &str) -> std::io::Result<rustls::ClientConnection> {
    use std::{io::Error, sync::Arc};
    let mut roots = rustls::RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    let config = rustls::ClientConfig::builder_with_provider(Arc::new(
        rustls::crypto::ring::default_provider(),
    ))
    .with_safe_default_protocol_versions()
    .map_err(Error::other)?
    .with_root_certificates(roots)
    .with_no_client_auth();
    let name = host.to_owned().try_into().map_err(Error::other)?;
    rustls::ClientConnection::new(Arc::new(config), name).map_err(Error::other)
}

pub(super) struct Client {
    info: ConnectionInfo,
    #[cfg(feature = "redis-tls")]
    secure: bool,
    /// The first is the one in use.
    nodes: Vec<Address>,
    connection: Option<Connection>,
}

impl Client {
    /// Checks the URL, without connecting.
    pub fn new(url: &str) -> Result<Self> {
        let refuse = |why: &str| Error::Transport(why.into());
        let secure = url.split_once("://").filter(|(scheme, _)| {
            ["rediss", "valkeys"].iter().any(|name| scheme.eq_ignore_ascii_case(name))
        });
        if secure.is_some() && !cfg!(feature = "redis-tls") {
            return Err(refuse(
                "rediss:// needs TLS, and this library was built without the redis-tls feature",
            ));
        }
        let malformed =
            || refuse("the URL is not of the form redis://[user][:password@]host[:port][/db]");
        let plain = secure.map_or(url.to_owned(), |(_, rest)| format!("redis://{rest}"));
        let info = plain.into_connection_info().map_err(|_| malformed())?;
        let address = match info.addr() {
            ConnectionAddr::Tcp(host, port) => Address::Tcp(host.clone(), *port),
            ConnectionAddr::Unix(path) => Address::Unix(path.clone()),
            _ => return Err(malformed()),
        };
        Ok(Self {
            info,
            #[cfg(feature = "redis-tls")]
            secure: secure.is_some(),
            nodes: vec![address],
            connection: None,
        })
    }

    /// Runs a command on whichever node has its keys. A connection that failed is dropped.
    pub fn query(&mut self, command: &Cmd, deadline: Instant) -> Result<Vec<Vec<u8>>> {
        let mut asking = false;
        for _ in 0..=MOST_REDIRECTIONS {
            let kept = self.connection.is_some();
            let error = match self.ask_first_node(command, asking, deadline) {
                Ok(value) => {
                    return redis::from_redis_value(value)
                        .map_err(|_| Error::Transport("the server's reply is not a list".into()));
                }
                Err(error) => error,
            };
            asking = error.code() == Some("ASK");
            if let Some((host, port)) =
                error.redirect_node().and_then(|(node, _)| node.rsplit_once(':'))
            {
                self.redirect(host, port.parse().map_err(|_| self.without_password(&error))?);
            } else if !(kept && error.is_connection_dropped()) {
                // A kept connection may have been closed by a server that is up again. After any
                // other failure the next sync starts from another node.
                self.nodes.rotate_left(usize::from(error.is_io_error()));
                return Err(self.without_password(&error));
            }
        }
        Err(Error::Transport("the cluster keeps redirecting the request".into()))
    }

    fn ask_first_node(
        &mut self,
        command: &Cmd,
        asking: bool,
        deadline: Instant,
    ) -> RedisResult<Value> {
        let mut connection = self.connection.take().map_or_else(|| self.connect(deadline), Ok)?;
        if asking {
            connection.ask(&cmd("ASKING"), deadline)?;
        }
        connection.ask(command, deadline).inspect(|_| self.connection = Some(connection))
    }

    /// A cluster names no host when it is the one that was asked.
    fn redirect(&mut self, host: &str, port: u16) {
        let host = match &self.nodes[0] {
            Address::Tcp(asked, _) if host.is_empty() => asked,
            _ => host.trim_matches(['[', ']']),
        };
        let node = Address::Tcp(host.to_owned(), port);
        self.nodes.retain(|known| *known != node);
        self.nodes.insert(0, node);
        if self.nodes.len() > MOST_NODES {
            self.nodes.remove(1);
        }
    }

    fn connect(&self, deadline: Instant) -> RedisResult<Connection> {
        let mut connection = Connection {
            socket: Socket::connect(&self.nodes[0], deadline)?,
            #[cfg(feature = "redis-tls")]
            tls: match &self.nodes[0] {
                Address::Tcp(host, _) if self.secure => Some(start_tls(host)?),
                _ => None,
            },
        };
        let settings = self.info.redis_settings();
        if let Some(password) = settings.password() {
            connection.ask(cmd("AUTH").arg(settings.username()).arg(password), deadline)?;
        }
        if settings.db() != 0 {
            connection.ask(cmd("SELECT").arg(settings.db()), deadline)?;
        }
        Ok(connection)
    }

    /// A server can quote the arguments of a command that it refuses.
    fn without_password(&self, error: &RedisError) -> Error {
        let secret =
            self.info.redis_settings().password().is_some_and(|password| !password.is_empty());
        Error::Transport(match error.code() {
            _ if error.is_timeout() => "the server did not answer in time".into(),
            _ if error.is_io_error() || !secret => error.to_string(),
            Some(code) => format!("the server refused the request ({code})"),
            None => format!("the request failed ({})", error.category()),
        })
    }
}
