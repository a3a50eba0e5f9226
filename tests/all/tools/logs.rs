//! CSV as robotics tools export it.

use serde_json::json;

use crate::support::{Files, Run, assert_mentions, cases, repository, rid};

fn case(name: &str) -> String {
    repository(&format!("tests/cases/logs/{name}")).display().to_string()
}

fn replay(set: &str, trace: &str, flags: &[&str]) -> Run {
    let files = Files::new();
    let trace = if trace.ends_with(".csv") { case(trace) } else { files.write("trace", trace) };
    rid([&["replay", "--json", &case(&format!("{set}.vdta")), &trace], flags].concat())
}

fn modes(run: Run) -> Vec<String> {
    run.succeeds().json_lines().iter().map(|tick| tick["group"].as_str().unwrap().to_owned()).collect()
}

fn exports_read_as_a_clean_file_does(set: &str, trace: &str, flags: &[&str]) {
    assert_eq!(modes(replay(set, trace, flags)), ["drive", "stop"], "{trace}");
}

cases! { exports_read_as_a_clean_file_does:
    rostopic: "scan", "rostopic.csv", &[];
    bagpy: "scan", "bagpy.csv", &[];
    plotjuggler: "scan", "plotjuggler.csv", &[];
    an_array_in_a_cell: "scan", "array-in-a-cell.csv", &[];
    no_header: "scan", "no-header.csv", &["--column=ranges=11-13"];
    semicolons_and_a_total: "scan", "ranges.0;ranges.1;ranges.2\n2;2,5;2\n2;0,3;2\nTotal;2,8;4", &[];
    capitals_and_counting_from_one: "scan", "Ranges_1,Ranges_2,Ranges_3\n2,2,2\n2,2,0.3", &[];
    printed_arrays: "scan", "/scan.ranges\n\"[2.  inf\n 2. ]\"\n\"array('f', [2.0, 0.3, 2.0])\"", &[];
    null_infinity_and_numpy_scalars:
        "scan", "ranges\n\"[2, null, Infinity]\"\n\"[np.float32(2.0), np.float32(0.3), 2]\"", &[];
    columns_chosen_by_prefix:
        "scan", "/a/r0,/a/r1,/a/r2,/b/r0,/b/r1,/b/r2\n0.2,2,2,2,2,2\n2,2,2,2,2,0.2", &["--column=ranges=/b/r"];
    a_row_of_units: "gap", "units-row.csv", &[];
    a_row_of_units_over_an_array: "scan", "time,ranges\ns,\n0,[2 2 2]\n1,[2 0.3 2]", &[];
    the_same_title_twice: "gap", "same-title-twice.csv", &["--column=gap=5"];
    a_title_above_the_header: "gap", "a drive\nd;s\n5,5;1\n0,5;1", &["--column=gap=1", "--column=speed=2"];
    a_topics_prefix_and_summary_rows:
        "gap", "note,gap,max_speed,/odom/speed\nsum,5,9,1\n,0.5,0,1\nSum:,5.5,9,2\nMean,2.75,4.5,1", &[];
}

fn what_is_ambiguous_or_too_long_names_the_cause_and_the_option(set: &str, trace: &str, words: &[&str]) {
    replay(set, trace, &[]).fails_with(words);
}

cases! { what_is_ambiguous_or_too_long_names_the_cause_and_the_option:
    too_many_columns: "scan", "longer-scan.csv", &["5 elements in the file and 3 in the set"];
    too_many_elements_in_a_cell: "scan", "ranges\n\"[1,2,3,4]\"", &["row 2", "4 elements in the file and 3 in the set"];
    an_abridged_array: "scan", "ranges\n[1 ... 3]", &["tolist"];
    no_header: "scan", "no-header.csv", &["no header", "--column"];
    the_same_title_twice: "gap", "same-title-twice.csv", &["columns 3 and 5", "--column gap="];
    two_topics_that_fit: "gap", "/front/gap,/rear/gap,speed\n1,1,1", &["/front/gap", "/rear/gap", "--column gap="];
    a_title_that_only_ends_alike: "gap", "gap,max_speed\n1,1", &["missing column `speed`"];
    a_bag: "gap", "#ROSBAG V2.0\n", &["rid-ros trace"];
}

#[test]
fn a_column_for_an_unknown_input_is_refused() {
    replay("gap", "units-row.csv", &["--column=gpa=1"]).fails_with(&["no \"gpa\"", "`gap`"]);
}

#[test]
fn one_message_a_row_gets_a_warning_and_can_be_held() {
    assert_mentions(&replay("gap", "one-message-a-row.csv", &[]).succeeds().stderr, &["warning", "--hold"]);
    let held = replay("gap", "one-message-a-row.csv", &["--hold"]);
    assert_eq!(json!([held.stderr, held.json_lines()[0]["input"]]), json!(["", [5.0, 1.0]]));
    assert_eq!(modes(held), ["drive", "drive", "drive", "stop", "stop"]);
    replay("gap", "gap,speed\n1,", &["--hold"]).fails_with(&["`speed` has a value in no row"]);
}

#[test]
fn a_misspelt_group_is_not_passed_over_in_silence() {
    assert_mentions(&replay("gap", "gap,speed,driev.v\n5,1,1", &[]).succeeds().stderr, &["warning", "driev.v"]);
}

/// What `rid replay` warns of, for a set of 100 ms and ticks with these seconds between them.
fn warnings_of_pace(intervals: &[f64]) -> String {
    let files = Files::new();
    let set = files
        .write("s.vdta", "policyset s { tick 100ms  input x: float  output v: float  fallback v = 0  group g {} }");
    let times = intervals.iter().cycle().take(200).scan(0.0, |time, interval| {
        *time += interval;
        Some(format!("{time},1,1\n"))
    });
    rid(["replay", &set, &files.write("t.csv", format!("time,x,g.v\n{}", times.collect::<String>()))]).succeeds().stderr
}

#[test]
fn ticks_at_another_rate_than_the_sets_get_a_warning() {
    assert_mentions(&warnings_of_pace(&[0.01]), &["`tick 100ms`", "every 10.0ms", "too loose"]);
    assert_mentions(&warnings_of_pace(&[0.2]), &["every 200.0ms", "too long"]);
}

#[test]
fn bursts_and_a_pause_are_no_wrong_rate() {
    assert_eq!(warnings_of_pace(&[0.001, 0.001, 0.298]), "");
    assert_eq!(warnings_of_pace(&[[0.1; 99].as_slice(), &[60.0]].concat()), "");
}
