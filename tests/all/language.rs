//! What loads, what does not, and what the author is told.

use runtime_interchange::engine::PolicySet;

use crate::support::{F110, GATE, assert_mentions, cases, repository, utf16};

fn with_items(items: &str) -> String {
    format!(
        "policyset s {{ input x: float input a: float[4] input f: bool output u: float fallback u = 0\n{items}\ngroup ok {{ accepting on {{ else -> on }} }} }}"
    )
}

fn with_guard(guard: &str) -> String {
    with_items(&format!("group g {{ clock c, d var v = 0 accepting on {{ when {guard} -> on }} }}"))
}

#[track_caller]
fn assert_refused(text: &str, words: &[&str]) {
    assert_mentions(&PolicySet::compile(text).unwrap_err().to_string(), words);
}

fn a_mistake_in_a_guard_is_named_with_a_hint(guard: &str, words: [&str; 2]) {
    assert_refused(&with_guard(guard), &words);
}

cases! { a_mistake_in_a_guard_is_named_with_a_hint:
    an_unknown_name: "X < 1", ["unknown name `X`", "did you mean `x`?"];
    an_unknown_function: "sqr(x) < 1", ["unknown function `sqr`", "did you mean `sqrt`?"];
    ampersands_for_and: "x < 1 && f", ["`&&`", "write `and`"];
    bars_for_or: "x < 1 || f", ["`||`", "write `or`"];
    an_exclamation_mark_for_not: "!f", ["`!`", "write `not`"];
    one_equals_sign: "x = 1", ["does not compare", "write `==`"];
    chained_comparisons: "0 < x < 1", ["do not chain", "a < b and b < c"];
    a_decimal_comma: "x < 1,5", ["decimal comma", "`1.5`"];
    a_decimal_comma_in_a_call: "abs(1,5) < x", ["takes 1 argument", "decimal comma"];
    a_unit: "x < 1.5m", ["malformed number", "without a unit"];
    a_mathematical_sign: "x ≤ 1", ["unexpected character", "`<=`"];
    a_slice_out_of_bounds: "min(a[2:5]) < 1", ["slice 2:5 is out of bounds", "[0:4]"];
    an_empty_slice: "min(a[2:2]) < 1", ["is empty", "without"];
    an_index_out_of_bounds: "a[4] < 1", ["index 4 is out of bounds", "0 to 3"];
    a_fractional_index: "a[0.5] < 1", ["whole number", "floor"];
    an_index_that_varies: "a[x] < 1", ["must be constant", "literals"];
    an_array_for_a_number: "a < 1", ["found an array", "min(a)"];
    a_number_for_a_truth_value: "x", ["expected a truth value", "compare it"];
    compared_truth_values: "f == true", ["found a truth value", "condition"];
    arithmetic_on_a_clock: "c + 1 > 2", ["found a clock", "stands alone"];
    two_clocks_compared: "c > d", ["two clocks", "number"];
    a_clock_inside_an_if: "(if c > 1 then 1 else 0) > 0", ["inside an `if`", "guard itself"];
    last_of_an_input: "last(x) > 0", ["takes an output", "`var`"];
    a_constant_nan: "x < 0 / 0", ["NaN", "0 / 0"];
}

fn a_mistake_in_an_item_is_named_with_a_hint(items: &str, words: [&str; 2]) {
    assert_refused(&with_items(items), &words);
}

cases! { a_mistake_in_an_item_is_named_with_a_hint:
    no_fallback: "output w: float", ["`w` has no fallback", "fallback w = VALUE"];
    a_fallback_out_of_range: "output w: float in [0, 1] fallback w = 2", ["outside", "range"];
    an_infinite_fallback: "output w: float fallback w = inf", ["outside", "finite"];
    a_fractional_fallback_for_an_int: "output w: int fallback w = 0.5", ["outside", "whole"];
    a_fallback_of_another_length: "output w: float[2] fallback w = [1, 2, 3]", ["holds 2 values", "has 3"];
    a_fallback_for_an_input: "fallback x = 1", ["unknown output `x`", "declare"];
    a_second_fallback: "fallback u = 1", ["has a fallback already", "keep one"];
    a_decimal_comma_in_a_range: "input y: float in [0,02, 30]", ["expected `]`", "decimal comma"];
    an_empty_range: "input y: float in [2, 1]", ["no finite value", "LOW, HIGH"];
    a_misspelt_type: "input y: flaot", ["found `flaot`", "did you mean `float`?"];
    a_misspelt_keyword: "imput y: float", ["found `imput`", "did you mean `input`?"];
    a_name_declared_twice: "input x: float", ["declared twice", "rename"];
    a_keyword_for_a_name: "input set: float", ["expected a name", "is a keyword"];
    a_constant_that_reads_an_input: "const K = x", ["must be constant", "literals"];
    a_constant_nan: "const K = sqrt(-1)", ["NaN", "negative root"];
    a_let_used_too_early: "let p = q let q = 1", ["unknown name `q`", "before its first use"];
    recursion: "fn g(p) = g(p)", ["unknown function `g`", "before its first use"];
    a_function_named_as_a_built_in: "fn min(p) = p", ["built-in", "another name"];
    an_unknown_location:
        "group g { accepting on { else -> of } rejecting off {} }", ["unknown location `of`", "did you mean"];
    a_reset_of_a_variable:
        "group g { var v = 0 accepting on { else -> on reset v } }", ["unknown clock `v`", "`reset` takes"];
    a_variable_set_twice:
        "group g { var v = 0 accepting on { else -> on set v = 1, v = 2 } }", ["set twice", "at once"];
    a_misspelt_rule: "group g { requires f }", ["found `requires`", "did you mean `require`?"];
    a_rule_after_the_locations:
        "group g { accepting on {} require f }", ["found `require`", "after them its locations"];
    suspend_without_when: "group g { suspend f }", ["expected `when`", "`suspend when CONDITION`"];
    history_in_a_rule: "group g { require once(f, 3) }", ["outside a `let`", "let NAME = once(...)"];
    history_in_a_rule_through_a_function:
        "fn h(p) = prev(p) group g { require h(x) > 0 }", ["outside a `let`", "let NAME = prev(...)"];
    history_of_an_output: "let p = once(u > 0)", ["history reads only inputs", "`last(o)`"];
    a_duration_with_no_tick: "let p = once(f, 2s)", ["no `tick` yet", "`tick 100ms`"];
    tick_used_too_early: "let p = x * tick tick 1s", ["no `tick` yet", "before its first use"];
    a_space_in_the_tick: "tick 100 ms", ["expected a duration", "right behind the number"];
    a_space_in_a_duration: "tick 1s let p = once(f, 2 s)", ["stands apart", "`2s`"];
    a_second_tick: "tick 1s tick 1s", ["a second `tick`", "keep one"];
    a_tick_of_zero: "tick 0ms", ["longer than nothing", "period"];
    a_compared_duration: "tick 1s let p = x < 2s", ["found a duration", "plain number"];
    arithmetic_on_a_duration: "tick 1s const T = 2s let p = T + 1", ["found a duration", "counts ticks"];
    a_fractional_bound: "let p = once(f, 0.5)", ["whole number of ticks", "`500ms`"];
    bounds_in_the_wrong_order: "let p = once(f, 3, 2)", ["bounds 3 and 2", "nearer one first"];
    an_empty_window: "let p = window(x, 0)", ["at least one tick", "`window(x, 1)`"];
    prev_of_an_array: "let p = prev(a)", ["found an array", "one element"];
    a_clock_in_a_rule: "group g { clock c require c > 3 }", ["reads no clock", "`once(c, 2s)`"];
    suspending_on_an_output: "group g { suspend when u > 0 }", ["reads no output", "`require`"];
    a_generator_out_of_bounds:
        "let p = min(a[i + 1] for i in 0:4)", ["index 4 is out of bounds, where i is 3", "narrow the generator"];
    count_without_a_generator: "let p = count(a)", ["takes a generator", "for i in"];
    a_generator_for_a_number: "let p = abs(a[i] for i in 0:4)", ["takes no generator", "`min`"];
    an_emit_that_leaves_an_output_out:
        "output w: float fallback w = 0 group g { emit u = 1 }", ["leaves out `w`", "add `w = VALUE`"];
    an_output_after_a_computed_group:
        "group g { emit u = 1 } output w: float fallback w = 0", ["leaves out `w`", "before a computed group"];
    an_emit_that_reads_the_output: "group g { emit u = u + 1 }", ["cannot read the output", "`last(o)`"];
    an_emit_that_reads_a_later_group:
        "group g { emit u = h.u } group h { emit u = 1 }", ["`h`, which is not computed yet", "below"];
    an_output_emitted_twice: "group g { emit u = 1, u = 2 }", ["emitted twice", "keep one"];
    an_unknown_group: "let p = oak.u", ["unknown group `oak`", "did you mean `ok`?"];
    released_outside_a_claim: "group g { require released(ok) }", ["only in a claim", "`ensure`"];
    a_claim_that_reads_a_group: "ensure c: ok.u > 0", ["reads no `GROUP.o`", "released command"];
    a_claim_with_no_name: "ensure x > 0", ["expected `:`", "a claim has a name"];
    chained_implications: "let p = f implies f implies f", ["does not chain", "brackets"];
    an_unsorted_table: "let p = interp(x, [1, 1], [0, 1])", ["above the one before", "sort"];
    a_table_of_two_lengths: "let p = interp(x, [1, 2], [0])", ["2 and 1 values", "one `y` for each"];
    fractional_easing_for_an_int: "output w: int fallback w = 0 by 0.5", ["whole number", "floor"];
    negative_easing: "output w: float fallback w = 0 by -1", ["at least 0", "in a tick"];
}

#[test]
fn every_error_is_reported_once_at_its_place() {
    let errors = PolicySet::compile(with_items("let p = y\n# é\n\tlet q = p + 1 > 0 && zed")).unwrap_err();
    let places: Vec<_> = errors.errors().iter().map(|error| (error.line(), error.column())).collect();
    assert_eq!(places, [(2, 9), (4, 20), (4, 23)]);
    assert_mentions(&errors.render("my.vdta"), &["my.vdta:2:9", "let p = y", "hint:"]);
}

fn what_the_grammar_allows_loads(items: &str) {
    PolicySet::compile(with_items(items)).unwrap_or_else(|errors| panic!("{items}: {errors}"));
}

cases! { what_the_grammar_allows_loads:
    words_that_are_no_keywords: "input float: int input sticky: bool const priority = 1 // a comment";
    one_name_for_things_of_several_kinds: "group x { accepting x { when x > 0 -> x } } fn x(x) = x";
    constants_in_lengths_and_slices:
        "const N = 2 input y: float[N * 2] let half = y[N:4] let low = min(half[0:1]) fn at(i) = y[i] let z = at(N)";
    a_clock_in_a_call_or_in_brackets:
        "fn late(t) = t >= 3 group g { clock c accepting on { when late(c) or (c) < x -> on } }";
    constants_with_a_default_or_a_truth_value:
        "const K = sqrt(-1) ?? 3 const YES = true output w: bool fallback w = YES";
    filtered_and_nested_generators:
        "let p = max(a[i + 1] - a[i] for i in 0:len(a) if i < len(a) - 1) let q = sum(sum(a[j] for j in 0:i) for i in 0:4)";
    own_meanings_for_pi_and_count:
        "fn turn(r) = 2 * pi * r const pi = 3 fn count(p) = count(a[i] < p for i in 0:4) let p = turn(count(pi))";
    a_duration_as_a_constant:
        "tick 0.1s const T = 1.5min group g { clock c require ok.u > 0 accepting on { when T < c -> on } }";
    an_array_as_a_fallback: "const V = [1, 2] output w: float[2] fallback w = V by 1";
}

#[test]
fn no_cut_off_file_loads() {
    let whole = F110.trim_end();
    assert!((0..whole.len()).all(|length| PolicySet::compile(&whole.as_bytes()[..length]).is_err()));
}

#[test]
fn the_encoding_and_the_line_ends_change_nothing() {
    let text = format!("# 5 °C, m/s²\n{GATE}\n");
    let version = |bytes: &[u8]| PolicySet::compile(bytes).unwrap().version().to_owned();
    let big_endian: Vec<u8> = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
    let legacy: Vec<u8> = text.chars().map(|letter| letter as u8).collect();
    for variant in [
        format!("\u{feff}{text}").into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace('\n', "\r").into_bytes(),
        utf16(&text.replace('\n', "\r\n")),
        big_endian,
        legacy,
    ] {
        assert_eq!(version(&variant), version(text.as_bytes()));
    }
    assert_ne!(version(GATE.as_bytes()), version(text.as_bytes()));
}

/// A set with the items numbered from 1 to `count`.
fn numbered(count: usize, item: &dyn Fn(usize) -> String) -> String {
    with_items(&(1..=count).map(item).collect::<String>().replace("p0", "x"))
}

fn every_limit_refuses_by_name(text: String, limit: &str) {
    assert_refused(&text, &[limit]);
}

cases! { every_limit_refuses_by_name:
    bytes_of_a_file: with_items(&" ".repeat(1 << 20)), "1048576 bytes";
    nested_brackets: with_guard(&format!("{}x{} > 0", "(".repeat(100_000), ")".repeat(100_000))), "limit of 128";
    nested_nots: with_guard(&format!("{}f", "not ".repeat(100_000))), "limit of 128";
    nested_minus_signs: with_guard(&format!("{}x > 0", "- ".repeat(100_000))), "limit of 128";
    nested_ifs: with_guard(&format!("{}0 > 0", "if f then 1 else ".repeat(10_000))), "limit of 128";
    slices_of_slices: with_guard(&format!("a{} > 0", "[0:1]".repeat(100_000))), "limit of 4";
    length_of_a_name: with_guard(&"y".repeat(100_000)), "limit of 128 characters";
    length_of_an_array: with_items("input y: float[1e9]"), "limit of 65536";
    values_of_all_inputs: with_items("input y: float[65536]"), "limit of 65536 values";
    elements_of_a_generator: with_items("let p = sum(x for i in 0:1e9)"), "limit of 65536 elements";
    operations_of_nested_generators:
        with_items("let p = sum(sum(x * i * j for j in 0:60000) for i in 0:60000)"), "limit of 1048576 operations";
    length_of_a_window: with_items("let p = window(x, 1e12)"), "limit of 32768 values";
    ticks_of_history: with_items("let p = once(f, 60000, inf) and once(f, 60000, inf)"), "limit of 65536 ticks";
    history_functions: with_items("let p = any(once(x > i) for i in 0:9000)"), "limit of 8192 history functions";
    operations_of_all_groups:
        with_items(&(0..99).fold("let p = sum(u * i for i in 0:60000)".into(), |text: String, n| {
            format!("{text} group g{n} {{ require p > 0 }}")
        })),
        "limit of 4194304 operations";
    guards_that_double:
        numbered(64, &|n| match n {
            1 => "let p1 = f\n".into(),
            64 => "group g { accepting on { when p63 -> on } }".into(),
            _ => format!("let p{n} = p{0} and not p{0}\n", n - 1),
        }),
        "guards expand past the limit";
    functions_that_double:
        numbered(64, &|n| {
            if n == 1 { "fn q1(v) = v\n".into() } else { format!("fn q{n}(v) = q{0}(v) + q{0}(v)\n", n - 1) }
        }),
        "operations";
    a_chain_of_functions:
        numbered(900, &|n| if n == 1 { "fn q1(v) = v\n".into() } else { format!("fn q{n}(v) = q{}(v)\n", n - 1) }),
        "limit of 512";
    a_chain_of_lets:
        numbered(9000, &|n| if n == 1 { "let p1 = f\n".into() } else { format!("let p{n} = not p{}\n", n - 1) }),
        "limit of 512";
    groups: numbered(1100, &|n| format!("group g{n} {{ accepting on {{}} }}\n")), "limit of 1024 groups";
}

#[test]
fn long_flat_expressions_load() {
    for guard in [format!("x{} > 0", " + x".repeat(100_000)), format!("f{}", " or x > 1".repeat(50_000))] {
        PolicySet::compile(with_guard(&guard)).unwrap();
    }
    PolicySet::compile(with_guard(&format!("{}x{} > 0", "(1 + 2 * ".repeat(120), ")".repeat(120)))).unwrap();
}

#[test]
fn a_let_counts_once_however_often_it_is_used() {
    let doubled: String =
        (1..64).map(|n| format!("let p{n} = p{0} + p{0} let q{n} = q{0} or not q{0}\n", n - 1)).collect();
    let group = "group g { require q63 accepting on { when p63 > 0 -> on } }";
    PolicySet::compile(with_items(&format!("let p0 = u let q0 = f {doubled} {group}"))).unwrap();
}

#[test]
fn every_set_in_the_manual_loads() {
    let pages = std::fs::read_dir(repository("docs")).unwrap().map(|page| page.unwrap().path());
    let mut sets = 0;
    for page in pages.chain([repository("README.md")]).filter(|page| page.extension().unwrap() == "md") {
        let text = std::fs::read_to_string(&page).unwrap();
        for block in text.split("```").skip(1).step_by(2) {
            let (language, code) = block.split_once('\n').unwrap();
            assert_eq!(
                language == "vdta",
                code.contains("policyset ") && language != "ebnf" && language != "sh",
                "{page:?}: {code}"
            );
            if language == "vdta" {
                PolicySet::compile(code).unwrap_or_else(|errors| panic!("{page:?}: {errors}"));
                sets += 1;
            }
        }
    }
    assert!(sets >= 3, "{sets}");
}
