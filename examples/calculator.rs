//! A calculator that keeps each result as m1, m2, ..., for use in later sums.
//!
//!     cargo run --example calculator [STORE]
//!
//! Type `2 + 3 * 4`, then `m1 / 2`, with spaces around the operators; `history` lists the results. Without a folder
//! for the store, they are kept in memory.

use nearbox::{BoxError, Collection, Entity, Id, Store};

/// Ids count up from 1, so they serve as the numbers of the memories.
#[derive(Entity)]
struct Memory {
    id: Id<Memory>,
    expression: String,
    value: f64,
}

fn main() -> Result<(), BoxError> {
    let model = Store::builder().entity::<Memory>();
    let memories = match std::env::args_os().nth(1) {
        Some(path) => model.open(path)?.collection()?,
        None => model.in_memory()?.collection()?,
    };
    println!("Type a sum such as `2 + 3 * 4` or `m1 / 2`, or `history`. End with Ctrl-D.");
    for line in std::io::stdin().lines() {
        println!("{}", answer(&memories, line?.trim()).unwrap_or_else(|error| error.to_string()));
    }
    Ok(())
}

fn answer(memories: &Collection<Memory>, line: &str) -> Result<String, BoxError> {
    if line == "history" {
        let describe = |memory: &Memory| format!("m{} = {} = {}", memory.id, memory.expression, memory.value);
        return Ok(memories.all()?.iter().map(describe).collect::<Vec<_>>().join("\n"));
    }
    let value = evaluate(memories, line)?;
    let id = memories.put(&Memory { id: Id::NEW, expression: line.to_owned(), value })?;
    Ok(format!("m{id} = {value}"))
}

fn evaluate(memories: &Collection<Memory>, expression: &str) -> Result<f64, BoxError> {
    let operand = |word: Option<&str>| -> Result<f64, BoxError> {
        let word = word.ok_or("a number is missing")?;
        match word.strip_prefix('m').and_then(|number| number.parse().ok()) {
            Some(number) => Ok(memories.get(Id::new(number))?.ok_or(format!("there is no {word}"))?.value),
            None => Ok(word.parse().map_err(|_| format!("`{word}` is not a number; put spaces around operators"))?),
        }
    };
    let mut words = expression.split_whitespace();
    let (mut sum, mut term) = (0.0, operand(words.next())?);
    while let Some(operator) = words.next() {
        match (operator, operand(words.next())?) {
            ("*", factor) => term *= factor,
            ("/", divisor) => term /= divisor,
            ("+", next) => (sum, term) = (sum + term, next),
            ("-", next) => (sum, term) = (sum + term, -next),
            _ => return Err(format!("`{operator}` is not one of + - * /").into()),
        }
    }
    Some(sum + term).filter(|value| value.is_finite()).ok_or("the result is not a finite number".into())
}

#[test]
fn results_are_remembered_from_one_run_to_the_next() {
    let folder = tempfile::tempdir().unwrap();
    let ask = |line| answer(&Store::builder().entity::<Memory>().open(&folder)?.collection()?, line);
    assert_eq!(ask("2 + 3 * 4").unwrap(), "m1 = 14");
    assert_eq!(ask("m7 + 1").unwrap_err().to_string(), "there is no m7");
    assert_eq!(ask("1 - m1 / 2").unwrap(), "m2 = -6");
    assert_eq!(ask("history").unwrap(), "m1 = 2 + 3 * 4 = 14\nm2 = 1 - m1 / 2 = -6");
}
