//! What loads, what does not, and what the author is told.

use runtime_interchange::engine::PolicySet;

use crate::support::{F110, GATE, assert_mentions, repository, utf16};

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

#[test]
fn a_mistake_in_a_guard_is_named_with_a_hint() {
    for (guard, words) in [
        ("X < 1", ["unknown name `X`", "did you mean `x`?"]),
        ("sqr(x) < 1", ["unknown function `sqr`", "did you mean `sqrt`?"]),
        ("x < 1 && f", ["`&&`", "write `and`"]),
        ("x < 1 || f", ["`||`", "write `or`"]),
        ("!f", ["`!`", "write `not`"]),
        ("x = 1", ["does not compare", "write `==`"]),
        ("0 < x < 1", ["do not chain", "a < b and b < c"]),
        ("x < 1,5", ["decimal comma", "`1.5`"]),
        ("abs(1,5) < x", ["takes 1 argument", "decimal comma"]),
        ("x < 1.5m", ["malformed number", "without a unit"]),
        ("x ≤ 1", ["unexpected character", "`<=`"]),
        ("min(a[2:5]) < 1", ["slice 2:5 is out of bounds", "[0:4]"]),
        ("min(a[2:2]) < 1", ["is empty", "without"]),
        ("a[4] < 1", ["index 4 is out of bounds", "0 to 3"]),
        ("a[0.5] < 1", ["whole number", "floor"]),
        ("a[x] < 1", ["must be constant", "literals"]),
        ("a < 1", ["found an array", "min(a)"]),
        ("x", ["expected a truth value", "compare it"]),
        ("f == true", ["found a truth value", "condition"]),
        ("c + 1 > 2", ["found a clock", "stands alone"]),
        ("c > d", ["two clocks", "number"]),
        ("(if c > 1 then 1 else 0) > 0", ["inside an `if`", "guard itself"]),
        ("last(x) > 0", ["takes an output", "`var`"]),
        ("x < 0 / 0", ["NaN", "0 / 0"]),
    ] {
        assert_refused(&with_guard(guard), &words);
    }
}

#[test]
fn a_mistake_in_an_item_is_named_with_a_hint() {
    for (items, words) in [
        ("output w: float", ["`w` has no fallback", "fallback w = VALUE"]),
        ("output w: float in [0, 1] fallback w = 2", ["outside", "range"]),
        ("output w: float fallback w = inf", ["outside", "finite"]),
        ("output w: int fallback w = 0.5", ["outside", "whole"]),
        ("output w: float[2] fallback w = [1, 2, 3]", ["holds 2 values", "has 3"]),
        ("fallback x = 1", ["unknown output `x`", "declare"]),
        ("fallback u = 1", ["has a fallback already", "keep one"]),
        ("input y: float in [0,02, 30]", ["expected `]`", "decimal comma"]),
        ("input y: float in [2, 1]", ["no finite value", "LOW, HIGH"]),
        ("input y: flaot", ["found `flaot`", "did you mean `float`?"]),
        ("imput y: float", ["found `imput`", "did you mean `input`?"]),
        ("input x: float", ["declared twice", "rename"]),
        ("input set: float", ["expected a name", "is a keyword"]),
        ("const K = x", ["must be constant", "literals"]),
        ("const K = sqrt(-1)", ["NaN", "negative root"]),
        ("let p = q let q = 1", ["unknown name `q`", "before its first use"]),
        ("fn g(p) = g(p)", ["unknown function `g`", "before its first use"]),
        ("fn min(p) = p", ["built-in", "another name"]),
        ("group g { accepting on { else -> of } rejecting off {} }", ["unknown location `of`", "did you mean"]),
        ("group g { var v = 0 accepting on { else -> on reset v } }", ["unknown clock `v`", "`reset` takes"]),
        ("group g { var v = 0 accepting on { else -> on set v = 1, v = 2 } }", ["set twice", "at once"]),
        ("group g { requires f }", ["found `requires`", "did you mean `require`?"]),
        ("group g { accepting on {} require f }", ["found `require`", "after them its locations"]),
        ("group g { suspend f }", ["expected `when`", "`suspend when CONDITION`"]),
        ("group g { require once(f, 3) }", ["outside a `let`", "let NAME = once(...)"]),
        ("fn h(p) = prev(p) group g { require h(x) > 0 }", ["outside a `let`", "let NAME = prev(...)"]),
        ("let p = once(u > 0)", ["history reads only inputs", "`last(o)`"]),
        ("let p = once(f, 2s)", ["no `tick` yet", "`tick 100ms`"]),
        ("let p = x * tick tick 1s", ["no `tick` yet", "before its first use"]),
        ("tick 100 ms", ["expected a duration", "right behind the number"]),
        ("tick 1s let p = once(f, 2 s)", ["stands apart", "`2s`"]),
        ("tick 1s tick 1s", ["a second `tick`", "keep one"]),
        ("tick 0ms", ["longer than nothing", "period"]),
        ("tick 1s let p = x < 2s", ["found a duration", "plain number"]),
        ("tick 1s const T = 2s let p = T + 1", ["found a duration", "counts ticks"]),
        ("let p = once(f, 0.5)", ["whole number of ticks", "`500ms`"]),
        ("let p = once(f, 3, 2)", ["bounds 3 and 2", "nearer one first"]),
        ("let p = window(x, 0)", ["at least one tick", "`window(x, 1)`"]),
        ("let p = prev(a)", ["found an array", "one element"]),
        ("group g { clock c require c > 3 }", ["reads no clock", "`once(c, 2s)`"]),
        ("group g { suspend when u > 0 }", ["reads no output", "`require`"]),
        ("let p = min(a[i + 1] for i in 0:4)", ["index 4 is out of bounds, where i is 3", "narrow the generator"]),
        ("let p = count(a)", ["takes a generator", "for i in"]),
        ("let p = abs(a[i] for i in 0:4)", ["takes no generator", "`min`"]),
        ("output w: float fallback w = 0 group g { emit u = 1 }", ["leaves out `w`", "add `w = VALUE`"]),
        ("group g { emit u = 1 } output w: float fallback w = 0", ["leaves out `w`", "before a computed group"]),
        ("group g { emit u = u + 1 }", ["cannot read the output", "`last(o)`"]),
        ("group g { emit u = h.u } group h { emit u = 1 }", ["`h`, which is not computed yet", "below"]),
        ("group g { emit u = 1, u = 2 }", ["emitted twice", "keep one"]),
        ("let p = oak.u", ["unknown group `oak`", "did you mean `ok`?"]),
        ("group g { require released(ok) }", ["only in a claim", "`ensure`"]),
        ("ensure c: ok.u > 0", ["reads no `GROUP.o`", "released command"]),
        ("ensure x > 0", ["expected `:`", "a claim has a name"]),
        ("let p = f implies f implies f", ["does not chain", "brackets"]),
        ("let p = interp(x, [1, 1], [0, 1])", ["above the one before", "sort"]),
        ("let p = interp(x, [1, 2], [0])", ["2 and 1 values", "one `y` for each"]),
        ("output w: int fallback w = 0 by 0.5", ["whole number", "floor"]),
        ("output w: float fallback w = 0 by -1", ["at least 0", "in a tick"]),
    ] {
        assert_refused(&with_items(items), &words);
    }
}

#[test]
fn every_error_is_reported_once_at_its_place() {
    let errors = PolicySet::compile(with_items("let p = y\n# é\n\tlet q = p + 1 > 0 && zed")).unwrap_err();
    let places: Vec<_> = errors.errors().iter().map(|error| (error.line(), error.column())).collect();
    assert_eq!(places, [(2, 9), (4, 20), (4, 23)]);
    assert_mentions(&errors.render("my.vdta"), &["my.vdta:2:9", "let p = y", "hint:"]);
}

#[test]
fn what_the_grammar_allows_loads() {
    for items in [
        "input float: int input sticky: bool const priority = 1 // a comment",
        "group x { accepting x { when x > 0 -> x } } fn x(x) = x",
        "const N = 2 input y: float[N * 2] let half = y[N:4] let low = min(half[0:1]) fn at(i) = y[i] let z = at(N)",
        "fn late(t) = t >= 3 group g { clock c accepting on { when late(c) or (c) < x -> on } }",
        "const K = sqrt(-1) ?? 3 const YES = true output w: bool fallback w = YES",
        "let p = max(a[i + 1] - a[i] for i in 0:len(a) if i < len(a) - 1) let q = sum(sum(a[j] for j in 0:i) for i in 0:4)",
        "fn turn(r) = 2 * pi * r const pi = 3 fn count(p) = count(a[i] < p for i in 0:4) let p = turn(count(pi))",
        "tick 0.1s const T = 1.5min group g { clock c require ok.u > 0 accepting on { when T < c -> on } }",
        "const V = [1, 2] output w: float[2] fallback w = V by 1",
    ] {
        PolicySet::compile(with_items(items)).unwrap_or_else(|errors| panic!("{items}: {errors}"));
    }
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

#[test]
fn every_limit_refuses_by_name() {
    let numbered = |count: usize, item: &dyn Fn(usize) -> String| {
        with_items(&(1..=count).map(item).collect::<String>().replace("p0", "x"))
    };
    for (text, limit) in [
        (with_items(&" ".repeat(1 << 20)), "1048576 bytes"),
        (with_guard(&format!("{}x{} > 0", "(".repeat(100_000), ")".repeat(100_000))), "limit of 128"),
        (with_guard(&format!("{}f", "not ".repeat(100_000))), "limit of 128"),
        (with_guard(&format!("{}x > 0", "- ".repeat(100_000))), "limit of 128"),
        (with_guard(&format!("{}0 > 0", "if f then 1 else ".repeat(10_000))), "limit of 128"),
        (with_guard(&format!("a{} > 0", "[0:1]".repeat(100_000))), "limit of 4"),
        (with_guard(&"y".repeat(100_000)), "limit of 128 characters"),
        (with_items("input y: float[1e9]"), "limit of 65536"),
        (with_items("input y: float[65536]"), "limit of 65536 values"),
        (with_items("let p = sum(x for i in 0:1e9)"), "limit of 65536 elements"),
        (with_items("let p = sum(sum(x * i * j for j in 0:60000) for i in 0:60000)"), "limit of 1048576 operations"),
        (with_items("let p = window(x, 1e12)"), "limit of 32768 values"),
        (with_items("let p = once(f, 60000, inf) and once(f, 60000, inf)"), "limit of 65536 ticks"),
        (with_items("let p = any(once(x > i) for i in 0:9000)"), "limit of 8192 history functions"),
        (
            with_items(&(0..99).fold("let p = sum(u * i for i in 0:60000)".into(), |text: String, n| {
                format!("{text} group g{n} {{ require p > 0 }}")
            })),
            "limit of 4194304 operations",
        ),
        (
            numbered(64, &|n| match n {
                1 => "let p1 = f\n".into(),
                64 => "group g { accepting on { when p63 -> on } }".into(),
                _ => format!("let p{n} = p{0} and not p{0}\n", n - 1),
            }),
            "guards expand past the limit",
        ),
        (
            numbered(64, &|n| {
                if n == 1 { "fn q1(v) = v\n".into() } else { format!("fn q{n}(v) = q{0}(v) + q{0}(v)\n", n - 1) }
            }),
            "operations",
        ),
        (
            numbered(900, &|n| if n == 1 { "fn q1(v) = v\n".into() } else { format!("fn q{n}(v) = q{}(v)\n", n - 1) }),
            "limit of 512",
        ),
        (
            numbered(9000, &|n| if n == 1 { "let p1 = f\n".into() } else { format!("let p{n} = not p{}\n", n - 1) }),
            "limit of 512",
        ),
        (numbered(1100, &|n| format!("group g{n} {{ accepting on {{}} }}\n")), "limit of 1024 groups"),
    ] {
        assert_refused(&text, &[limit]);
    }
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
