//! Any name works, and no text of the user's gets out of a comment or a string.

use super::batch::Batch;

#[rustfmt::skip]
const NAMES: [&str; 48] = [
    "int", "double", "return", "static", "restrict", "class", "new", "this", "xor", "bool", "NULL", "EOF", "NAN", "HUGE_VAL",
    "errno", "linux", "unix", "stdin", "assert", "isnan", "fabs", "memcpy", "y1", "size_t", "uint8_t", "I", "M_PI", "_",
    "__LINE__", "_Bool", "speed", "Speed", "SPEED", "speed_2", "int_", "manager", "command", "outputs", "suspended", "i", "j",
    "main", "awkward_init", "AWKWARD_GROUPS", "NOT_A_NUMBER", "SLOTS", "tick", "defined",
];
const COMMENT: &str = "# */ #error out /* ??/ \" %s $name $data é \u{202e} \u{1} ??/\n # \\\n";

/// A set in which the names are those of one `kind` of thing, and each is needed for the command.
fn set(name: &str, kind: &str) -> String {
    let each = |line: &str, joint: &str| {
        let lines = NAMES.iter().enumerate().map(|(place, name)| (place, line.replace('@', name)));
        lines.map(|(place, line)| line.replace('%', &place.to_string())).collect::<Vec<_>>().join(joint)
    };
    let (all, sum) = (|line| each(line, "\n"), each("@", " + "));
    let (x, u) = ("input x: float in [0, 50]", "output u: float  fallback u = 0");
    let body = match kind {
        "inputs" => format!("{}\n{u}  group g {{ emit u = {sum} }}", all("input @: float")),
        "outputs" => format!(
            "{}\nfallback {}  group g {{ require {sum} > 0 }}",
            all("output @: float"),
            each("@ = % by 1", ", ")
        ),
        "lets" => format!(
            "{x}  {u}\n{}\ngroup g {{ emit u = {sum} }}  group h {{ require u < {} }}",
            all("let @ = x * %.5 + prev(x + %, 0)"),
            each("@", " - ")
        ),
        "arrays" => format!(
            "{x}  {u}\n{}\ngroup g {{ emit u = {} }}",
            all("const @ = [k * k + % for k in 0:9]"),
            each("sum(x * @[k] for k in 0:9)", " + ")
        ),
        "groups" => {
            format!("{x}  {u}\n{}\ngroup g {{ emit u = {} }}", all("group @ { require x < % }"), each("@.u", " + "))
        }
        "locations" => format!(
            "{x}  {u}  group g {{ {} }}",
            all(&format!(
                "accepting @ {{ when x > 40 -> int  {} }}",
                "when x > 20 -> Speed  when x > 9 -> EOF  else -> @"
            ))
        ),
        "variables" => format!(
            "{x}  {u}  group g {{ {}\naccepting on {{ when {sum} < 900 -> on set {}  else -> on set int = 0 }} }}",
            all("var @ = %"),
            each("@ = x", ", ")
        ),
        "clocks" => format!(
            "{x}  {u}  group g {{ clock {}\naccepting on {{ {}\nelse -> on }} }}",
            each("@", ", "),
            all("when @ > % + x -> on reset @")
        ),
        _ => format!(
            "{x}  {u}  let far = x * {COMMENT} 2 > {COMMENT} 9  group g {{ suspend when far {COMMENT} and x < 40
             accepting on {{ when u {COMMENT} > 1 -> on  else {COMMENT} -> on }} }}"
        ),
    };
    format!("policyset {name} {{\n{body}\n}}\n")
}

/// With `headers.c`, which includes them all after the standard ones.
pub fn awkward(name: &str) -> Batch {
    let mut batch = Batch::new(&format!("{name}-names"));
    let sets = [
        ("awkward", "lets"),
        ("math", "inputs"),
        ("int", "outputs"),
        ("_Under", "groups"),
        ("tick", "locations"),
        ("stdio", "variables"),
        ("EOF", "clocks"),
        ("main", "arrays"),
        ("linux", "comments"),
    ];
    for (name, kind) in sets {
        batch.add_with_random_ticks(name, &set(name, kind), 0);
    }
    let standard =
        "assert complex errno math signal stdio stdlib".split(' ').map(|name| format!("#include <{name}.h>\n"));
    let ours = batch.prefixes.iter().map(|prefix| format!("#include \"{prefix}.h\"\n"));
    batch.write("headers.c", standard.chain(ours).collect::<String>());
    batch
}

#[test]
fn keywords_macros_and_names_that_differ_only_in_case_all_work() {
    let batch = awkward("c");
    batch.passes_with("cc -I.");
    // The dialect that compilers start in has more macros and keywords.
    batch.succeeds(&format!("cc -I. -D_GNU_SOURCE -Wall -Werror -fsyntax-only headers.c{}", batch.files(".c")));
    assert!(batch.files(".c").split_whitespace().all(|file| batch.read(file).is_ascii()));
}
