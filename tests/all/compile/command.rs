//! The files that `rid compile` writes, and the sets that it refuses.

use std::fs;
use std::path::Path;

use crate::support::{F110, Files, GATE, Run, assert_mentions, repository, rid};

fn compile(files: &Files, text: &str) -> Run {
    rid(["compile", &files.write("set.vdta", text), "--out", &files.path("out")])
}

fn listing(directory: &str) -> Vec<String> {
    let names = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().file_name().into_string().unwrap());
    let mut names: Vec<_> = names.collect();
    names.sort();
    names
}

#[test]
fn the_same_set_gives_the_same_bytes_wherever_it_lies() {
    let written = |text: &str, directory: &str| {
        let files = Files::new();
        let (set, out) = (files.write(&format!("{directory}.vdta"), text), files.path(directory));
        let tests = repository("policies/recipes/ttc.test");
        let run = rid(["compile", &set, "--out", &out, "--test", tests.to_str().unwrap()]).succeeds();
        assert_mentions(&run.stdout, &["ttc.h: version ", " bytes of state", "ttc.c: ", "ttc_test.c: 12 ticks"]);
        assert_eq!(listing(&out), ["ttc.c", "ttc.h", "ttc_test.c"]);
        Vec::from_iter(listing(&out).iter().map(|name| fs::read_to_string(Path::new(&out).join(name)).unwrap()))
    };
    let text = fs::read_to_string(repository("policies/recipes/ttc.vdta")).unwrap();
    assert!(written(&text, "here") == written(&text.replace('\n', "\r\n"), "some/where/else"));
}

#[test]
fn the_code_keeps_the_names_and_the_loops_of_the_set() {
    let (files, source) = (Files::new(), |path: String| fs::read_to_string(path).unwrap());
    compile(&files, F110).succeeds();
    assert_mentions(&source(files.path("out/f110.c")), &["front", "cautious", "too_fast", "line "]);

    let scanning = |rays: usize| {
        let text = format!(
            "policyset scan {{ input ranges: float[{rays}] in [0, 30]  input speed: float  output v: float  fallback v = 0
             let seen = [ranges[i] ?? inf for i in 0:{rays}]
             let closing = any(prev(seen[i]) - seen[i] > speed for i in 0:{rays})
             group go {{ suspend when closing  require all(v < seen[i] + seen[i + 1] for i in 0:{rays} - 1) }} }}"
        );
        compile(&files, &text).succeeds();
        source(files.path("out/scan.c")).len()
    };
    let (few, many) = (scanning(40), scanning(1080));
    assert!(many < few + 200 && many < 30_000, "{few} and {many} bytes");
}

#[test]
fn a_set_past_a_limit_is_refused_with_the_cause() {
    let lines = |count: usize, line: &dyn Fn(usize) -> String| (0..count).map(line).collect::<String>();
    let head = "input x: float  output u: float  fallback u = 0";
    let cases = [
        (
            format!(
                "output u: float[65536]  fallback u = 0 {} group sum {{ emit u = 0{} }}",
                lines(9, &|group| format!("group g{group} {{}} ")),
                lines(9, &|group| format!(" + sum(g{group}.u)"))
            ),
            "a manager would take",
        ),
        (format!("{head}  group g {{ require u < x{} }}", " + x".repeat(3000)), "within one another"),
    ];
    for (body, cause) in cases {
        let files = Files::new();
        compile(&files, &format!("policyset big {{ {body} }}")).fails_with(&["cannot be compiled", cause]);
        assert!(!Path::new(&files.path("out")).exists());
    }
}

#[test]
fn nothing_is_written_unless_all_can_be() {
    let files = Files::new();
    compile(&files, &GATE.replace("x >= LIMIT", "y >= LIMIT")).fails_with(&["does not load", "set.vdta:8"]);
    let set = files.write("gate.vdta", GATE);
    rid(["compile", &set, "--out", &set]).fails_with(&["cannot create the directory"]);

    let out = files.path("out");
    let misnamed = files.write("out/gate.c", GATE);
    rid(["compile", &misnamed, "--out", &format!("{out}/../out")]).fails_with(&["is there already"]);
    let trace = files.write("out/gate_test.c", "x\n1\n");
    rid(["compile", &set, "--out", &out, "--test", &trace]).fails_with(&["is there already"]);
    rid(["compile", &set, "--out", &out, "--test", &files.path("absent.csv")]).fails_with(&["absent.csv"]);
    assert_eq!(listing(&out), ["gate.c", "gate_test.c"]);
    assert_eq!([misnamed, trace].map(|path| fs::read_to_string(path).unwrap()), [GATE, "x\n1\n"]);
}

#[test]
fn only_what_was_compiled_from_the_same_set_is_replaced() {
    let files = Files::new();
    compile(&files, GATE).succeeds();
    compile(&files, &GATE.replace("x >= LIMIT", "x > LIMIT")).succeeds();
    let own = files.write("out/gate.c", "int main(void) { return 0; }");
    compile(&files, GATE).fails_with(&["gate.c is there already"]);
    assert_eq!(fs::read_to_string(own).unwrap(), "int main(void) { return 0; }");
}
