//! Drives that are held against their world.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use runtime_interchange::client::Session;
use runtime_interchange::proto::{ListSessionsRequest, Open};

use crate::support::{Daemon, Files, assert_mentions, open, rid};
use crate::tools::worlds::case;

const MISMATCHES: &str = "rid_world_mismatches_total";

/// The physics of `shuttle.vdta`, with 32-bit sensors that die now and then.
struct Shuttle {
    distance: f64,
    speed: f64,
    bite: [f64; 2],
    tick: u64,
    random: Pcg64Mcg,
}

impl Shuttle {
    fn with_bite(bite: [f64; 2]) -> Self {
        Self { distance: 60.0, speed: 0.0, bite, tick: 0, random: Pcg64Mcg::seed_from_u64(1) }
    }

    /// At an end of its range more often than not.
    fn draw(&mut self, [low, high]: [f64; 2]) -> f64 {
        (low + (high - low) * self.random.random_range(-1.0..2.0)).clamp(low, high)
    }

    fn apply(&mut self, push: f64) {
        let after = (self.speed + push * 0.05 * if push < 0.0 { self.draw(self.bite) } else { 1.0 }).max(0.0);
        (self.distance, self.speed) = (self.distance - (self.speed + after) / 2.0 * 0.05, after);
        self.tick += 1;
    }

    async fn drive(&mut self, session: &mut Session, ticks: usize) {
        for _ in 0..ticks {
            let readings = [self.distance + self.draw([-0.2, 0.2]), self.speed + self.draw([-0.05, 0.05])];
            let input =
                readings.map(|it| if self.random.random_ratio(1, 50) { f64::NAN } else { f64::from(it as f32) });
            let (_, release) = session.pipelined(self.tick, input.to_vec(), vec![vec![1.0]]).await.unwrap();
            self.apply(release.command[0]);
        }
    }
}

#[tokio::test]
async fn weak_brakes_are_counted_logged_shown_and_found_in_the_recording() {
    let recordings = Files::new();
    let mut daemon = Daemon::with_settings(&case("shuttle"), &[("RECORD", &recordings.path(""))]);
    let mut session = daemon.open(open("car")).await.unwrap();
    Shuttle::with_bite([0.4, 0.4]).drive(&mut session, 400).await;

    let count = daemon.metric(MISMATCHES, &[("set", "shuttle"), ("input", "speed")]);
    assert!(count >= 1.0);
    assert_mentions(
        daemon.logged("mismatch with the world").await["cause"].as_str().unwrap(),
        &["`speed` read", "allows"],
    );
    let sessions = daemon.admin().await.list_sessions(ListSessionsRequest::default()).await.unwrap().into_inner();
    let all = daemon.metric(MISMATCHES, &[]);
    assert_eq!(sessions.sessions[0].last_mismatch.as_ref().unwrap().count as f64, all);
    drop(session);
    daemon.stop().await;
    let replayed = rid(["replay", &recordings.path("")]).succeeds().stdout;
    assert_mentions(&replayed, &["mismatch with the world: `speed` read", &format!("{all} mismatches")]);
}

#[tokio::test]
async fn a_drive_that_the_world_allows_has_no_mismatch_across_gaps_reloads_and_new_sessions() {
    let (daemon, mut shuttle) = (Daemon::serving(&case("shuttle")), Shuttle::with_bite([0.6, 1.0]));
    for round in 0..4 {
        let mut session = daemon.open(Open { takeover: true, ..open("car") }).await.unwrap();
        shuttle.drive(&mut session, 60).await;
        (0..3).for_each(|_| shuttle.apply(-5.0));
        shuttle.drive(&mut session, 60).await;
        // The states change their places.
        let states = ["state distance in [5, 60]\n    state v = 0", "state v = 0  state distance in [5, 60]"];
        daemon.reload(&case("shuttle").replace(states[0], states[1 - round % 2])).await;
        shuttle.drive(&mut session, 60).await;
    }
    assert!(shuttle.distance < 2.0, "it has braked for the buffer");
    assert_eq!(daemon.metric(MISMATCHES, &[]), 0.0);
}

#[tokio::test]
async fn a_world_changes_no_command_and_a_setting_turns_its_watch_off() {
    let (text, mut ends) = (case("shuttle"), Vec::new());
    let without_world = format!("{} }}", &text[..text.find("world {").unwrap()]);
    for (text, watches) in [(&text, "true"), (&text, "false"), (&without_world, "true")] {
        let (daemon, mut shuttle) =
            (Daemon::with_settings(text, &[("WATCH_WORLDS", watches)]), Shuttle::with_bite([0.4, 0.4]));
        shuttle.drive(&mut daemon.open(open("car")).await.unwrap(), 400).await;
        let mismatches = daemon.series().into_iter().any(|(name, count)| name.starts_with(MISMATCHES) && count > 0.0);
        ends.push((shuttle.distance, mismatches));
    }
    assert_eq!(ends, [(ends[0].0, true), (ends[0].0, false), (ends[0].0, false)]);
}
