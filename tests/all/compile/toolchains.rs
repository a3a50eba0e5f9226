//! The C under other compilers, under checkers and on another processor: `cargo test --test all -- --ignored toolchains`.
//!
//! Debian has them as `clang`, `cppcheck`, `g++`, `gcc-arm-none-eabi`, `libnewlib-arm-none-eabi` and
//! `qemu-system-arm`.

use std::collections::HashSet;
use std::fs;

use super::batch::{Batch, STRICT};
use super::cases::{of_arrays, of_grammar, portable, seeds};
use super::{calls, names};
use crate::support::{GATE, repository};

const CORTEX_M4: &str = "arm-none-eabi-gcc -O2 -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16";
const QEMU: &str = "qemu-system-arm -M mps2-an386 -display none -monitor none -serial none -semihosting -kernel";

/// Each `turn` has random sets of its own.
fn sample(name: &str, turn: u64) -> Batch {
    let mut batch = Batch::new(name);
    batch.add_shipped_with_random_ticks(turn);
    for seed in seeds(100 * turn..100 * turn + 2) {
        batch.add_with_random_ticks(&format!("grammar{seed}"), &of_grammar(seed), seed);
        batch.add_with_random_ticks(&format!("arrays{seed}"), &of_arrays(seed), seed);
    }
    batch
}

#[test]
#[ignore = "needs more than `cc`"]
fn gcc_decides_the_same_when_it_may_fuse() {
    sample("gcc", 1).passes_with("gcc -O3 -march=native -ffp-contract=fast");
}

#[test]
#[ignore = "needs more than `cc`"]
fn clang_decides_the_same_when_it_may_fuse() {
    sample("clang", 2).passes_with("clang -O3 -march=native -ffp-contract=fast");
}

#[test]
#[ignore = "needs more than `cc`"]
fn it_has_no_heap_no_global_state_and_no_recursion() {
    let batch = sample("symbols", 4);
    let maths = "atan atan2 ceil cos exp fabs floor hypot log pow sin sqrt tan";
    for prefix in &batch.prefixes {
        batch.succeeds(&format!("gcc -O0 -fno-pic -fno-stack-protector -fcallgraph-info -c {prefix}.c"));
        for line in batch.succeeds(&format!("nm --portability {prefix}.o")).stdout.lines() {
            let (name, kind) = line.split_once(' ').unwrap();
            let is_allowed = match &kind[..1] {
                "U" => name.starts_with("mem") || maths.split(' ').any(|it| it == name),
                kind => "tTr".contains(kind),
            };
            assert!(is_allowed, "{prefix}: {line}");
        }
        let graph = batch.read(&format!("{prefix}.ci"));
        let edges =
            graph.lines().filter(|line| line.starts_with("edge")).map(|line| line.split('"').collect::<Vec<_>>());
        let mut calls: Vec<_> = edges.map(|parts| (parts[1], parts[3])).collect();
        assert!(!calls.is_empty());
        // Calls of functions that call nothing go, until none is left or all are part of a cycle.
        while !calls.is_empty() {
            let (before, callers) = (calls.len(), HashSet::<_>::from_iter(calls.iter().map(|&(caller, _)| caller)));
            calls.retain(|(_, callee)| callers.contains(callee));
            assert!(calls.len() < before, "{calls:?}");
        }
    }
}

#[test]
#[ignore = "needs more than `cc`"]
fn options_of_clang_that_no_macro_shows_leave_the_manager_not_ready() {
    let mut batch = Batch::new("hidden-options");
    batch.add_with_random_ticks("gate", GATE, 0);
    batch.succeeds("gcc -c gate_test.c");
    let options = ["-fno-honor-infinities", "-fno-honor-nans", "-fno-signed-zeros", "-freciprocal-math"];
    for option in options.into_iter().chain(["-funsafe-math-optimizations"]) {
        for level in ["-O1", "-O2", "-Os"] {
            batch.succeeds(&format!("clang {level} {option} -c gate.c"));
            batch.succeeds("gcc gate.o gate_test.o -lm -o gate");
            assert!(batch.run("./gate").stdout.contains("FAILED: this build"), "{level} {option}");
        }
    }
}

#[test]
#[ignore = "needs more than `cc`"]
fn the_sanitizers_find_nothing() {
    let checks = "-fsanitize=address,undefined,float-cast-overflow,bounds-strict -fno-sanitize-recover=all";
    sample("sanitizers", 3).passes_with(&format!("gcc -O0 {checks}"));
}

#[test]
#[ignore = "needs more than `cc`"]
fn cppcheck_finds_nothing() {
    let mut batch = Batch::new("cppcheck");
    batch.add_conformance();
    batch.add_shipped_with_their_tests();
    let checks = "--enable=warning,performance,portability --std=c99 --error-exitcode=1 --quiet";
    batch.succeeds(&format!("cppcheck {checks}{} case_gate_test.c", batch.files(".c")));
}

#[test]
#[ignore = "needs more than `cc`"]
fn cpp_takes_the_headers() {
    for compiler in ["g++ -std=c++11", "clang++ -std=gnu++20"] {
        let batch = calls::two_sets("c++");
        batch.succeeds(&format!("cc -c{}", batch.files(".c")));
        let objects = batch.files(".o");
        batch.succeeds(&format!("{compiler} -Wall -Wextra -Werror -pedantic{objects} -x c++ calls.c -o calls"));
        batch.succeeds("./calls");
        names::awkward("c++").succeeds(&format!("{compiler} -Wall -Wextra -Werror -fsyntax-only -x c++ headers.c"));
    }
}

#[test]
#[ignore = "needs more than `cc`"]
fn a_cortex_m4_decides_the_same() {
    let mut batch = Batch::new("cortex-m4");
    batch.add_conformance();
    batch.add_shipped_with_their_tests();
    for seed in seeds(400..404) {
        batch.add_with_random_ticks(&format!("arrays{seed}"), &of_arrays(seed), seed);
        if let Some(text) = portable(&of_grammar(seed)) {
            batch.add_with_random_ticks(&format!("grammar{seed}"), &text, seed);
        }
    }
    for file in ["startup.c", "mps2.ld"] {
        batch.write(file, fs::read(repository("firmware/board").join(file)).unwrap());
    }
    batch.succeeds(&format!("{CORTEX_M4} -c startup.c"));
    let linking = "--specs=rdimon.specs -nostartfiles -T mps2.ld startup.o -o all-tests.elf";
    batch.succeeds(&format!("{CORTEX_M4} {STRICT} {linking}{}", batch.sources()));
    batch.all_pass(&format!("timeout 600 {QEMU} all-tests.elf"));
}
