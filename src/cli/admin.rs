use std::process::ExitCode;
use std::time::SystemTime;

use anyhow::Result;
use serde_json::json;
use tonic::transport::Channel;

use super::server::Credentials;
use super::{exit_code, print};
use crate::client::{Connection, Error};
use crate::daemon::DEFAULT_ADDRESS;
use crate::proto::admin_service_client::AdminServiceClient;
use crate::proto::watch_mode_changes_response::Event;
use crate::proto::{
    ListSessionsRequest, ListSetsRequest, LoadError, ModeChange, ReloadRequest, ResetGroupRequest, SessionInfo,
    SetInfo, WatchModeChangesRequest,
};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// HOST:PORT or unix:PATH
    #[arg(long, value_name = "ADDR", global = true, default_value = DEFAULT_ADDRESS)]
    server: String,
    /// Print JSON objects, each on a line
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the sets, with their versions and load errors
    Sets,
    /// List the sessions, with their modes, locations and versions
    Sessions {
        /// Start after this vehicle id
        #[arg(long, value_name = "ID", default_value = "", hide_default_value = true)]
        after: String,
        /// List no more than this many
        #[arg(long, value_name = "N")]
        limit: Option<u32>,
    },
    /// Print mode changes as they happen
    Watch {
        /// Only this vehicle's
        #[arg(value_name = "VEHICLE")]
        vehicle_id: Option<String>,
    },
    /// Read the policy files now. Fails if one does not load
    Reload,
    /// Put one vehicle's retired group back in its initial state
    Reset {
        #[arg(value_name = "VEHICLE")]
        vehicle_id: String,
        group: String,
        /// Reset it even if it is not retired
        #[arg(long)]
        force: bool,
    },
}

struct Admin {
    client: AdminServiceClient<Channel>,
    connection: Connection,
    json: bool,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    super::block_on(async {
        let connection = args.credentials.endpoint(&args.server)?.connect().await?;
        let client = AdminServiceClient::new(connection.channel()).max_decoding_message_size(256 << 20);
        Admin { client, connection, json: args.json }.act(&args.action).await.map(exit_code)
    })
    .map_err(|error| args.credentials.explain(&args.server, error))
}

fn timestamp(time: Option<prost_types::Timestamp>) -> String {
    // The formatter panics outside the years 1970 to 9999.
    let time = time
        .filter(|time| (0..253_402_300_000).contains(&time.seconds))
        .and_then(|time| SystemTime::try_from(time).ok());
    time.map(|time| humantime::format_rfc3339_millis(time).to_string()).unwrap_or_default()
}

impl Admin {
    async fn act(mut self, action: &Action) -> Result<bool> {
        match action {
            Action::Sets => {
                let listed =
                    self.client.list_sets(self.connection.request(ListSetsRequest {})).await.map_err(Error::from)?;
                self.print_sets(&listed.get_ref().sets, &listed.get_ref().errors)?;
            }
            Action::Reload => {
                let loaded =
                    self.client.reload(self.connection.request(ReloadRequest {})).await.map_err(Error::from)?;
                self.print_sets(&loaded.get_ref().sets, &loaded.get_ref().errors)?;
                return Ok(loaded.get_ref().errors.is_empty());
            }
            Action::Sessions { after, limit } => self.sessions(after.clone(), limit.unwrap_or(u32::MAX)).await?,
            Action::Watch { vehicle_id } => self.watch(vehicle_id.clone().unwrap_or_default()).await?,
            Action::Reset { vehicle_id, group, force } => {
                let request = ResetGroupRequest { vehicle_id: vehicle_id.clone(), group: group.clone(), force: *force };
                self.client.reset_group(self.connection.request(request)).await.map_err(Error::from)?;
                self.print(
                    json!({ "vehicle_id": vehicle_id, "group": group }),
                    format_args!("{vehicle_id:?}: `{group}` is reset"),
                )?;
            }
        }
        Ok(true)
    }

    fn print(&self, json: serde_json::Value, text: impl std::fmt::Display) -> std::io::Result<()> {
        if self.json { print(json) } else { print(text) }
    }

    fn print_sets(&self, sets: &[SetInfo], errors: &[LoadError]) -> Result<()> {
        for SetInfo { name, policy_version, file, loaded_at, sessions, waiting_sessions, deleted, load_error } in sets {
            let loaded_at = timestamp(*loaded_at);
            let source = match (deleted, file.as_str()) {
                (true, _) => "deleted",
                (false, "") => "built in",
                (false, file) => file,
            };
            self.print(
                json!({
                    "set": name, "version": policy_version, "file": file, "loaded_at": loaded_at, "sessions": sessions,
                    "waiting_sessions": waiting_sessions, "deleted": deleted, "load_error": load_error,
                }),
                format_args!("{name}  {policy_version}  loaded {loaded_at}  {sessions} sessions, {waiting_sessions} waiting  ({source})"),
            )?;
        }
        for LoadError { file, message } in errors {
            self.print(json!({ "file": file, "error": message }), format_args!("\n{file} does not load:\n{message}"))?;
        }
        Ok(())
    }

    async fn sessions(&mut self, mut page_token: String, mut wanted: u32) -> Result<()> {
        while wanted > 0 {
            let request = self.connection.request(ListSessionsRequest { page_size: wanted, page_token });
            let page = self.client.list_sessions(request).await.map_err(Error::from)?.into_inner();
            page.sessions.iter().try_for_each(|session| self.print_session(session))?;
            page_token = page.next_page_token;
            wanted = if page_token.is_empty() { 0 } else { wanted.saturating_sub(page.sessions.len() as u32) };
        }
        Ok(())
    }

    fn print_session(&self, session: &SessionInfo) -> std::io::Result<()> {
        let SessionInfo { vehicle_id, policy_set, policy_version, mode, next_tick, groups, waiting_reason } = session;
        let as_json =
            groups.iter().map(|it| json!({ "name": it.name, "location": it.location, "retired": it.retired }));
        let as_text = groups
            .iter()
            .map(|it| format!("{}@{}{}", it.name, it.location, if it.retired { " (retired)" } else { "" }));
        let waiting = if waiting_reason.is_empty() { String::new() } else { format!("  waiting: {waiting_reason}") };
        self.print(
            json!({
                "vehicle_id": vehicle_id, "set": policy_set, "version": policy_version, "mode": mode,
                "next_tick": next_tick, "groups": as_json.collect::<Vec<_>>(), "waiting_reason": waiting_reason,
            }),
            format_args!(
                "{vehicle_id:?}  {policy_set} {policy_version}  next tick {next_tick}  mode {}  {}{waiting}",
                if mode.is_empty() { "none" } else { mode }.escape_debug(),
                as_text.collect::<Vec<_>>().join(" "),
            ),
        )
    }

    async fn watch(&mut self, vehicle_id: String) -> Result<()> {
        let request = self.connection.request(WatchModeChangesRequest { vehicle_id });
        let mut events = self.client.watch_mode_changes(request).await.map_err(Error::from)?.into_inner();
        while let Some(response) = events.message().await.map_err(Error::from)? {
            match response.event {
                Some(Event::Change(ModeChange {
                    time,
                    vehicle_id,
                    policy_set,
                    tick,
                    from_mode,
                    to_mode,
                    cause,
                    ..
                })) => {
                    let time = timestamp(time);
                    self.print(
                        json!({
                            "time": time, "vehicle_id": vehicle_id, "set": policy_set, "tick": tick,
                            "from": from_mode, "to": to_mode, "cause": cause,
                        }),
                        format_args!("{time}  {vehicle_id:?} tick {tick}: {from_mode} -> {to_mode}  ({cause})"),
                    )?;
                }
                Some(Event::Missed(count)) => {
                    self.print(json!({ "missed": count }), format_args!("({count} changes missed)"))?
                }
                None => {}
            }
        }
        Ok(())
    }
}
