use serde_json::Value;

use crate::support::{Daemon, F110, Files, Run, assert_mentions, outside_data, program, repository, rid};

fn sim(args: &str) -> Value {
    rid(["sim", "--json"].into_iter().chain(args.split(' '))).succeeds().json_lines().remove(0)
}

fn swept() -> String {
    repository("policies/f110_swept.vdta").display().to_string()
}

#[test]
fn the_built_in_network_drives_the_empty_track_a_thousand_times() {
    let results = sim("--cars 1 --pedestrians 0 --trials 1000 --seed 77 --no-manager");
    assert_eq!(results["crash_rate"], 0.0);
    assert!(results["mean_distance_m"].as_f64().unwrap() > 46.0);
}

#[test]
fn the_manager_prevents_crashes() {
    let rate = |flags: &str| sim(&format!("--trials 100 --seed 77{flags}"))["crash_rate"].as_f64().unwrap();
    assert!(rate(" --no-manager") > 0.4);
    assert!(rate("") < 0.03);
    assert_eq!(rate(&format!(" --policy {}", swept())), 0.0);
}

#[test]
fn no_single_fault_crashes_the_swept_set_and_a_frozen_scan_crashes_the_papers() {
    let run = |fault: &str, policy: &str| sim(&format!("--trials 30 --seed 77 --fault {fault}{policy}"));
    let lidar = ["lidar-dead", "lidar-frozen", "lidar-dropout"];
    for fault in lidar.into_iter().chain(["speed-dead", "controller-nan", "controller-wild", "link-outage"]) {
        let results = run(fault, &format!(" --policy {}", swept()));
        assert!(results["crash_rate"] == 0.0 && results["drove_on_rate"].as_f64().unwrap() > 0.6, "{results}");
    }
    assert!(run("lidar-frozen", "")["crash_rate"].as_f64().unwrap() > 0.1);
}

#[test]
fn results_depend_on_the_seed_and_not_on_threads_or_the_daemon() {
    let daemon = Daemon::serving(F110);
    let run = |threads: &str, flags: &[&str]| {
        Run::of(program().args(["sim", "--json", "--trials", "12"]).args(flags).env("RAYON_NUM_THREADS", threads))
            .succeeds()
            .stdout
    };
    let alone = run("1", &[]);
    assert_eq!(run("5", &[]), alone);
    assert_eq!(run("3", &["--server", &daemon.address]), alone);
    assert_ne!(run("1", &["--seed", "2"]).replace("\"seed\":2", "\"seed\":1"), alone);
    assert!(daemon.metric("rid_ticks_total", &[]) > 6000.0);
}

#[test]
fn training_is_seeded_and_its_file_loads() {
    let files = Files::new();
    let train = |name: &str, threads: &str| {
        Run::of(program().args(["train", "--generations", "2", &files.path(name)]).env("RAYON_NUM_THREADS", threads))
            .succeeds();
        std::fs::read_to_string(files.path(name)).unwrap()
    };
    let network = train("a.yml", "1");
    assert_eq!(train("b.yml", "3"), network);
    let windows = files.write("c.yml", crate::support::utf16(&network.replace('\n', "\r\n")));
    assert_eq!(sim(&format!("--trials 2 --mlp {windows}")), sim(&format!("--trials 2 --mlp {}", files.path("a.yml"))));
    rid(["sim", "--mlp", &files.write("d.yml", network.replace("Tanh", "Swish"))]).fails_with(&["layer 1", "Swish"]);
    rid(["sim", "--mlp", &files.write("e.yml", "[".repeat(100_000))]).fails_with(&["limit of 32"]);
}

#[test]
fn the_table_has_nine_rows_and_the_report_needs_nothing_else() {
    assert_eq!(
        rid(["sim", "--table", "--trials", "2"]).succeeds().stdout.lines().filter(|line| line.contains(" to ")).count(),
        9
    );
    let files = Files::new();
    rid(["sim", "--trials", "5", "--report", &files.path("trial.html")]).succeeds();
    let page = std::fs::read_to_string(files.path("trial.html")).unwrap();
    let data: Value =
        serde_json::from_str(page.split("application/json\">").nth(1).unwrap().split("</script>").next().unwrap())
            .unwrap();
    let crashes =
        |run: &str| data[run][199]["cars"].as_array().unwrap().iter().filter(|car| !car["crash"].is_null()).count();
    assert!(crashes("guarded") == 0 && crashes("unguarded") > 0);
    assert!(!page.contains(" src=") && !page.contains(" href="));
}

#[test]
fn the_demo_shows_mode_changes_a_reload_and_the_comparison() {
    let words =
        ["/metrics", "normal -> cautious", "editing", "reloaded", "with the manager        0 of 3", "the MLP alone"];
    assert_mentions(&rid(["demo", "--speed", "10"]).succeeds().stdout, &words);
}

#[test]
fn load_answers_for_every_tick_that_was_due() {
    let daemon = Daemon::serving(F110);
    let load = |flags: &str| {
        rid(["load", "--json", "--server", &daemon.address].into_iter().chain(flags.split(' ')))
            .succeeds()
            .json_lines()
            .remove(0)
    };
    for flags in ["", " --connections 3 --threads 2 --pipelined --checkpoints"] {
        let results = load(&format!("--vehicles 20 --rate 50 --duration 1s{flags}"));
        assert_eq!([&results["ticks"], &results["lost_ticks"]], [1000, 0]);
    }
    assert_eq!(daemon.metric("rid_ticks_total", &[]), 2000.0);
}

#[tokio::test]
async fn load_keeps_its_schedule_so_that_a_pause_shows_in_the_percentiles() {
    let daemon = Daemon::serving(F110);
    let address = daemon.address.clone();
    let load = std::thread::spawn(move || {
        rid(["load", "--json", "--server", &address, "--vehicles", "2", "--rate", "100", "--duration", "4"])
    });
    crate::support::eventually("ticks come", async || daemon.metric("rid_ticks_total", &[]) > 0.0).await;
    daemon.signal("STOP");
    tokio::time::sleep(std::time::Duration::from_secs(1)).await;
    daemon.signal("CONT");
    // A generator that waited for the daemon would have two slow ticks, not a quarter of all.
    let results = load.join().unwrap().succeeds().json_lines().remove(0);
    assert!(results["ticks"] == 800 && results["p90_ms"].as_f64().unwrap() > 400.0, "{results}");
}

#[test]
#[ignore = "needs RID_TEST_DATA"]
fn the_published_network_drives_under_both_sets() {
    let network = outside_data("data/TD3_L61_128x128_C1.yml").display().to_string();
    let run = |flags: &str| sim(&format!("--trials 40 --seed 77 --mlp {network} {flags}"));
    let distance = |results: &Value| results["mean_distance_m"].as_f64().unwrap();
    let alone = run("--pedestrians 0 --no-manager");
    for results in [run("--pedestrians 0"), run(&format!("--pedestrians 0 --policy {}", swept()))] {
        assert!(results["crash_rate"] == 0.0 && distance(&results) > 0.95 * distance(&alone), "{results}");
    }
    assert_eq!(run(&format!("--policy {}", swept()))["crash_rate"], 0.0);
}
