//! A to-do list with tags, due dates and a live query.
//!
//!     cargo run --example tasks [STORE]
//!
//! Type `add Buy milk #home @2026-12-24`, `done 1` or `tag home`. The list of open tasks reprints itself whenever it
//! changes. Without a folder for the store, the tasks are kept in memory.

use std::io::{BufRead, Write};
use std::time::Duration;

use nearbox::{BoxError, Entity, Id, Store, Timestamp};

#[derive(Entity)]
struct Tag {
    id: Id<Tag>,
    #[nearbox(unique)]
    name: String,
}

#[derive(Entity, Default)]
struct Task {
    id: Id<Task>,
    title: String,
    #[nearbox(index)]
    due: Option<Timestamp>,
    done: bool,
    tags: Vec<Id<Tag>>,
}

fn main() -> Result<(), BoxError> {
    let model = Store::builder().entity::<Task>().entity::<Tag>();
    let store = match std::env::args_os().nth(1) {
        Some(path) => model.open(path)?,
        None => model.in_memory()?,
    };
    println!("Commands: add TITLE [#tag]... [@2026-12-24], done ID, tag NAME. End with Ctrl-D.");
    run(&store, std::io::stdin().lock(), &mut std::io::stdout())
}

fn run(store: &Store, input: impl BufRead, output: &mut impl Write) -> Result<(), BoxError> {
    let mut open_tasks = store.collection::<Task>()?.query().filter(Task::DONE.eq(false)).order_by(Task::DUE).watch();
    let mut lines = input.lines();
    loop {
        // A program with a window would block on the watch in a thread, or poll it as a stream.
        if let Some(tasks) = open_tasks.next_timeout(Duration::ZERO) {
            print(store, "Open", &tasks?, output)?;
        }
        let Some(line) = lines.next() else { return Ok(()) };
        if let Err(error) = obey(store, line?.trim(), output) {
            writeln!(output, "{error}")?;
        }
    }
}

fn obey(store: &Store, command: &str, output: &mut impl Write) -> Result<(), BoxError> {
    match command.split_once(' ') {
        Some(("add", words)) => store.write(|tx| {
            let (mut task, mut title) = (Task::default(), Vec::new());
            for word in words.split_whitespace() {
                match word.split_at_checked(1) {
                    Some(("#", name)) => {
                        task.tags.push(tx.collection()?.put_by(Tag::NAME, &Tag { id: Id::NEW, name: name.into() })?)
                    }
                    Some(("@", date)) => task.due = Some(date.parse()?),
                    _ => title.push(word),
                }
            }
            tx.put(&Task { title: title.join(" "), ..task }).map(drop)
        })?,
        Some(("done", number)) => {
            let id = Id::<Task>::new(number.parse().map_err(|_| "done takes the number of a task")?);
            store.write(|tx| match tx.get(id)? {
                Some(task) => tx.update(&Task { done: true, ..task }),
                None => Err(nearbox::Error::custom(format!("there is no task {id}"))),
            })?;
        }
        Some(("tag", name)) => {
            let tagged = store.read().query()?.filter(Task::TAGS.matches(Tag::NAME.eq(name))).find()?;
            print(store, name, &tagged, output)?;
        }
        _ => return Err("the commands are add TITLE, done ID and tag NAME".into()),
    }
    Ok(())
}

fn print(store: &Store, heading: &str, tasks: &[Task], output: &mut impl Write) -> Result<(), BoxError> {
    writeln!(output, "{heading}: {}", tasks.len())?;
    for task in tasks {
        let tags: String = store.read().load(&task.tags)?.iter().map(|tag| format!(" #{}", tag.name)).collect();
        let due = task.due.map(|due| format!(" @{:.10}", due.to_string())).unwrap_or_default();
        writeln!(output, "  {} {}{tags}{due}", task.id, task.title)?;
    }
    Ok(())
}

#[test]
fn the_open_list_follows_the_commands() {
    let (store, mut output) = (Store::builder().entity::<Task>().entity::<Tag>().in_memory().unwrap(), Vec::new());
    let input = "add Wrap #home @2026-12-24\nadd Shop #home @2026-12-21\ndone 1\ndone 9\ntag home";
    run(&store, input.as_bytes(), &mut output).unwrap();
    let (wrap, shop) = ("  1 Wrap #home @2026-12-24\n", "  2 Shop #home @2026-12-21\n");
    let expected = format!(
        "Open: 0\nOpen: 1\n{wrap}Open: 2\n{shop}{wrap}Open: 1\n{shop}there is no task 9\nhome: 2\n{wrap}{shop}"
    );
    assert_eq!(String::from_utf8(output).unwrap(), expected);
}
