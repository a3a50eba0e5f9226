use std::process::ExitCode;

use anyhow::{Result, ensure};
use serde_json::json;
use tonic::transport::Channel;

use super::server::Credentials;
use super::{exit_code, print};
use crate::client::{Connection, Error};
use crate::console::json::{self, timestamp};
use crate::daemon::DEFAULT_ADDRESS;
use crate::proto::admin_service_client::AdminServiceClient;
use crate::proto::watch_mode_changes_response::Event;
use crate::proto::{
    CandidateInfo, ListSessionsRequest, ListSetsRequest, LoadError, ModeChange, ReloadRequest, ResetGroupRequest,
    SessionInfo, SetInfo, ShadowExample, ShadowSide, WatchModeChangesRequest,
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
    /// List the sets, with their versions, candidates and load errors
    Sets,
    /// Show recent ticks in which a candidate and its stable version differ, and why
    Shadow {
        /// Only this set's
        set: Option<String>,
    },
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

fn candidate_line(it: &CandidateInfo) -> String {
    let CandidateInfo { policy_version, percent, always, never, sessions, ticks, differences, unjudged, .. } = it;
    let stage = match &*it.withdrawal {
        "" => format!("given to {percent} %, {always} always, {never} never"),
        cause => format!("withdrawn, as {cause}"),
    };
    format!(
        "  candidate {policy_version}  {stage}; drives {sessions}; of {ticks} ticks {differences} differ, and {unjudged} cannot be judged"
    )
}

fn example_lines(it: &ShadowExample) -> String {
    let side = |(role, side, has_driven): (&str, &Option<ShadowSide>, bool)| {
        let ShadowSide { mode, command, cause } = side.clone().unwrap_or_default();
        let outcome = if mode.is_empty() { "not judged".to_owned() } else { format!("{mode} {command:?}") };
        format!("\n      {role} {}: {outcome}  ({cause})", if has_driven { "drove" } else { "in shadow" })
    };
    let sides = [("stable", &it.stable, !it.candidate_drove), ("candidate", &it.candidate, it.candidate_drove)];
    format!("    {}  {:?} tick {}{}", timestamp(it.time), it.vehicle_id, it.tick, sides.map(side).concat())
}

impl Admin {
    async fn act(mut self, action: &Action) -> Result<bool> {
        match action {
            Action::Sets => {
                let listed =
                    self.client.list_sets(self.connection.request(ListSetsRequest {})).await.map_err(Error::from)?;
                self.print_sets(&listed.get_ref().sets, &listed.get_ref().errors)?;
            }
            Action::Shadow { set } => self.shadow(set.as_deref()).await?,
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
        for set @ SetInfo { name, policy_version, sessions, waiting_sessions, .. } in sets {
            let loaded_at = timestamp(set.loaded_at);
            let source = match (set.deleted, set.file.as_str()) {
                (true, _) => "deleted",
                (false, "") => "built in",
                (false, file) => file,
            };
            let candidate = set.candidate.as_ref().map(|it| format!("\n{}", candidate_line(it))).unwrap_or_default();
            self.print(
                json::set(set),
                format_args!("{name}  {policy_version}  loaded {loaded_at}  {sessions} sessions, {waiting_sessions} waiting  ({source}){candidate}"),
            )?;
        }
        for error @ LoadError { file, message } in errors {
            self.print(json::load_error(error), format_args!("\n{file} does not load:\n{message}"))?;
        }
        Ok(())
    }

    async fn shadow(&mut self, wanted: Option<&str>) -> Result<()> {
        let listed = self.client.list_sets(self.connection.request(ListSetsRequest {})).await.map_err(Error::from)?;
        let sets: Vec<_> =
            listed.get_ref().sets.iter().filter(|set| wanted.is_none_or(|name| name == set.name)).collect();
        ensure!(wanted.is_none() || !sets.is_empty(), "there is no set {:?}", wanted.unwrap_or_default());
        for SetInfo { name, candidate, .. } in sets {
            if !self.json {
                print(format_args!(
                    "{name}{}",
                    candidate.as_ref().map_or_else(|| "  no candidate".to_owned(), candidate_line)
                ))?;
            }
            for example in candidate.iter().flat_map(|candidate| &candidate.examples) {
                self.print(json::example(name, example), example_lines(example))?;
            }
        }
        Ok(())
    }

    async fn sessions(&mut self, mut page_token: String, mut wanted: u32) -> Result<()> {
        while wanted > 0 {
            let request =
                self.connection.request(ListSessionsRequest { page_size: wanted, page_token, ..Default::default() });
            let page = self.client.list_sessions(request).await.map_err(Error::from)?.into_inner();
            page.sessions.iter().try_for_each(|session| self.print_session(session))?;
            page_token = page.next_page_token;
            wanted = if page_token.is_empty() { 0 } else { wanted.saturating_sub(page.sessions.len() as u32) };
        }
        Ok(())
    }

    fn print_session(&self, session: &SessionInfo) -> std::io::Result<()> {
        let SessionInfo { vehicle_id, policy_set, policy_version, mode, next_tick, groups, waiting_reason, .. } =
            session;
        let as_text = groups
            .iter()
            .map(|it| format!("{}@{}{}", it.name, it.location, if it.retired { " (retired)" } else { "" }));
        let waiting = if waiting_reason.is_empty() { String::new() } else { format!("  waiting: {waiting_reason}") };
        self.print(
            json::session(session),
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
                Some(Event::Change(change)) => {
                    let (ModeChange { vehicle_id, tick, from_mode, to_mode, cause, .. }, time) =
                        (&change, timestamp(change.time));
                    self.print(
                        json::change(&change),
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
