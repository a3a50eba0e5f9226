use super::{Parsed, Parser};
use crate::policy::function::Function;
use crate::policy::lexer::{Kind, UNITS};
use crate::policy::limits::MAX_NESTING;
use crate::policy::syntax::{Comparison, Expr, ExprKind, Generator, Name};
use crate::policy::{Remark, Span};

/// Loosest first.
const ARITHMETIC: [&[(&str, Function)]; 3] = [
    &[("??", Function::OrElse)],
    &[("+", Function::Add), ("-", Function::Subtract)],
    &[("*", Function::Multiply), ("/", Function::Divide)],
];

impl<'a> Parser<'a> {
    pub(super) fn expression(&mut self) -> Parsed<Expr<'a>> {
        self.enclosed(false)
    }

    pub(super) fn list_element(&mut self) -> Parsed<Expr<'a>> {
        self.enclosed(true)
    }

    fn enclosed(&mut self, in_list: bool) -> Parsed<Expr<'a>> {
        let outer = std::mem::replace(&mut self.in_list, in_list);
        let expression = self.nested(Self::conditional);
        self.in_list = outer;
        expression
    }

    fn nested(&mut self, inner: fn(&mut Self) -> Parsed<Expr<'a>>) -> Parsed<Expr<'a>> {
        if self.nesting == MAX_NESTING {
            let message = format!("this expression nests deeper than the limit of {MAX_NESTING}");
            return Err(Remark::new(self.token.span, message, "name a part of it with `let`"));
        }
        self.nesting += 1;
        let expression = inner(self);
        self.nesting -= 1;
        expression
    }

    fn finish(&self, start: Span, kind: ExprKind<'a>) -> Expr<'a> {
        Expr { kind, span: start.to(self.previous) }
    }

    fn conditional(&mut self) -> Parsed<Expr<'a>> {
        let form = "write `if CONDITION then A else B`";
        let start = self.token.span;
        if !self.eat("if")? {
            return self.implication();
        }
        let condition = self.expression()?;
        self.expect("then", form)?;
        let then = self.expression()?;
        self.expect("else", form)?;
        let otherwise = self.nested(Self::conditional)?;
        Ok(self.finish(start, ExprKind::If(Box::new([condition, then, otherwise]))))
    }

    fn implication(&mut self) -> Parsed<Expr<'a>> {
        let premise = self.disjunction()?;
        if !self.eat("implies")? {
            return Ok(premise);
        }
        let conclusion = self.disjunction()?;
        while self.eat("implies")? {
            self.slip(self.previous, "`implies` does not chain", "write `a and b implies c`, or add brackets");
            self.disjunction()?;
        }
        Ok(self.finish(premise.span, ExprKind::Implies(Box::new([premise, conclusion]))))
    }

    fn disjunction(&mut self) -> Parsed<Expr<'a>> {
        self.logic(Function::Or, ("or", "||"), Self::conjunction)
    }

    fn conjunction(&mut self) -> Parsed<Expr<'a>> {
        self.logic(Function::And, ("and", "&&"), Self::negation)
    }

    fn logic(
        &mut self,
        function: Function,
        spellings: (&str, &str),
        operand: fn(&mut Self) -> Parsed<Expr<'a>>,
    ) -> Parsed<Expr<'a>> {
        let first = operand(self)?;
        if !self.eat_logic_word(spellings)? {
            return Ok(first);
        }
        let start = first.span;
        let mut operands = vec![first, operand(self)?];
        while self.eat_logic_word(spellings)? {
            operands.push(operand(self)?);
        }
        Ok(self.finish(start, ExprKind::Logic(function, operands)))
    }

    fn eat_logic_word(&mut self, (word, as_in_c): (&str, &str)) -> Parsed<bool> {
        if self.eat(as_in_c)? {
            self.slip(self.previous, &format!("`{as_in_c}` is not an operator"), &format!("write `{word}`"));
            return Ok(true);
        }
        self.eat(word)
    }

    fn negation(&mut self) -> Parsed<Expr<'a>> {
        let start = self.token.span;
        if !self.eat_logic_word(("not", "!"))? {
            return self.comparison();
        }
        let operand = self.nested(Self::negation)?;
        Ok(self.finish(start, ExprKind::Not(Box::new(operand))))
    }

    fn comparison(&mut self) -> Parsed<Expr<'a>> {
        let left = self.arithmetic(0)?;
        let Some(comparison) = self.eat_comparison()? else { return Ok(left) };
        let right = self.arithmetic(0)?;
        while self.eat_comparison()?.is_some() {
            self.slip(self.previous, "comparisons do not chain", "write `a < b and b < c`");
            self.arithmetic(0)?;
        }
        Ok(self.finish(left.span, ExprKind::Compare(comparison, Box::new([left, right]))))
    }

    fn eat_comparison(&mut self) -> Parsed<Option<Comparison>> {
        let comparison = match self.token.text {
            "<" => Comparison::Less,
            "<=" => Comparison::AtMost,
            "==" => Comparison::Equal,
            "!=" => Comparison::Unequal,
            ">=" => Comparison::AtLeast,
            ">" => Comparison::Greater,
            "=" => {
                self.slip(self.token.span, "`=` does not compare", "write `==`");
                Comparison::Equal
            }
            _ => return Ok(None),
        };
        self.advance()?;
        Ok(Some(comparison))
    }

    fn arithmetic(&mut self, level: usize) -> Parsed<Expr<'a>> {
        let Some(operators) = ARITHMETIC.get(level) else { return self.signed() };
        let first = self.arithmetic(level + 1)?;
        let mut rest = Vec::new();
        while let Some(&(_, function)) = operators.iter().find(|(symbol, _)| self.at(symbol)) {
            self.advance()?;
            rest.push((function, self.arithmetic(level + 1)?));
        }
        Ok(if rest.is_empty() { first } else { self.finish(first.span, ExprKind::Arithmetic(Box::new(first), rest)) })
    }

    fn signed(&mut self) -> Parsed<Expr<'a>> {
        let start = self.token.span;
        if !self.eat("-")? {
            return self.indexed();
        }
        let operand = self.nested(Self::signed)?;
        Ok(self.finish(start, ExprKind::Negate(Box::new(operand))))
    }

    fn indexed(&mut self) -> Parsed<Expr<'a>> {
        let form = "write `a[i]` or `a[i:j]`";
        let mut array = self.primary()?;
        let mut subscripts = 0;
        while self.eat("[")? {
            subscripts += 1;
            if subscripts > 4 {
                return Err(Remark::new(self.previous, "more than the limit of 4 subscripts in a row", form));
            }
            let (start, from) = (array.span, self.expression()?);
            let kind = if self.eat(":")? {
                ExprKind::Slice(Box::new([array, from, self.expression()?]))
            } else {
                ExprKind::Index(Box::new([array, from]))
            };
            self.expect("]", form)?;
            array = self.finish(start, kind);
        }
        Ok(array)
    }

    fn primary(&mut self) -> Parsed<Expr<'a>> {
        let start = self.token.span;
        let kind = match (self.token.kind, self.token.text) {
            (Kind::Number(value), _) => self.number(value)?,
            (Kind::Duration(duration), _) => self.advance().map(|_| ExprKind::Duration(duration))?,
            (Kind::Name, _) => self.name_or_call()?,
            (_, "[") => self.array()?,
            (_, "inf") => self.advance().map(|_| ExprKind::Number(f64::INFINITY))?,
            (_, "true" | "false") => ExprKind::Truth(self.advance()?.text == "true"),
            (_, "(") => {
                self.advance()?;
                let inner = self.expression()?;
                self.expect(")", "close the bracket")?;
                inner.kind
            }
            (_, "if" | "not") => return Err(self.expected("a value", "put this part in brackets")),
            (_, ":" | "]") => return Err(self.expected("a value", "a slice names both of its ends: `a[0:4]`")),
            (_, ".") => return Err(self.expected("a value", "a number starts with a digit, as in `0.5`")),
            (_, "*") => return Err(self.expected("a value", "for a power write `pow(x, y)`")),
            _ => return Err(self.expected("a value", "write a number, a name, a call or brackets")),
        };
        Ok(self.finish(start, kind))
    }

    fn array(&mut self) -> Parsed<ExprKind<'a>> {
        self.advance()?;
        let mut elements = self.list(Self::list_element)?;
        if elements.len() == 1 && self.eat("for")? {
            return self.generator(None, elements.remove(0));
        }
        self.expect("]", "write an array as `[a, b, c]`")?;
        Ok(ExprKind::List(elements))
    }

    fn number(&mut self, value: f64) -> Parsed<ExprKind<'a>> {
        let whole = self.advance()?;
        if !self.in_list && matches!(self.text.as_bytes()[whole.span.end as usize..], [b',', b'0'..=b'9', ..]) {
            self.advance()?;
            let fraction = self.advance()?;
            let hint = format!("write a decimal point: `{}.{}`", whole.text, fraction.text);
            self.slip(whole.span.to(fraction.span), "a decimal comma", &hint);
        }
        if UNITS.iter().any(|(unit, _)| self.at(unit)) {
            let hint = format!("write `{}{}`, with no space", whole.text, self.token.text);
            return Err(Remark::new(whole.span.to(self.token.span), "a unit stands apart from its number", hint));
        }
        Ok(ExprKind::Number(value))
    }

    fn name_or_call(&mut self) -> Parsed<ExprKind<'a>> {
        let name = self.name()?;
        if self.eat(".")? {
            return Ok(ExprKind::Proposal(name, self.name()?));
        }
        if !self.eat("(")? {
            return Ok(ExprKind::Name(name));
        }
        let mut arguments = if name.text == "released" && self.eat("fallback")? {
            let span = self.previous;
            vec![Expr { kind: ExprKind::Name(Name { text: "fallback", span }), span }]
        } else {
            self.list(Self::list_element)?
        };
        if arguments.len() == 1 && self.eat("for")? {
            return self.generator(Some(name), arguments.remove(0));
        }
        self.expect(")", "separate arguments with commas, and close the bracket")?;
        Ok(ExprKind::Call(name, arguments))
    }

    fn generator(&mut self, function: Option<Name<'a>>, element: Expr<'a>) -> Parsed<ExprKind<'a>> {
        let (end, form) = match function {
            Some(_) => (")", "write `min(a[i] for i in 0:len(a) if CONDITION)`; the `if` may be left out"),
            None => ("]", "write `[2 * a[i] for i in 0:len(a)]`"),
        };
        let index = self.name()?;
        self.expect("in", form)?;
        let from = self.expression()?;
        self.expect(":", form)?;
        let to = self.expression()?;
        let filter = if function.is_some() && self.eat("if")? { Some(self.expression()?) } else { None };
        self.expect(end, form)?;
        Ok(ExprKind::Generator(function, Box::new(Generator { element, index, from, to, filter })))
    }
}
