//! The indexes that options ask for, which `import` and `convert` add alike.

use anyhow::{Context, Result, ensure};
use nearbox::dynamic::{EntitySchema, Kind, TextIndex};

use super::advice::type_option;
use crate::selecting::{self, Place};

#[derive(clap::Args)]
pub struct Indexes {
    /// Index a field, a path such as meta.page, or several with commas between them, for faster filters and sorting;
    /// may be repeated
    #[arg(long, value_name = "FIELD")]
    pub index: Vec<String>,
    /// Index the words of a text field, for `nearbox search --words`; may be repeated
    #[arg(long, value_name = "FIELD")]
    pub full_text: Vec<String>,
    /// Reduce those words to their stems in a language such as english, so that "boots" finds "boot" [default: the
    /// index's, or none]
    #[arg(long, value_name = "LANGUAGE", requires = "full_text")]
    stemming: Option<String>,
}

/// Finds the fields and paths that an option names.
pub struct Names<'a> {
    pub place: &'a Place,
    /// The field that a file's column of this name goes to.
    pub field_of_column: &'a dyn Fn(&str) -> Option<String>,
}

impl Indexes {
    pub fn add_to(&self, mut schema: EntitySchema, names: &Names<'_>) -> Result<EntitySchema> {
        for option in &self.index {
            let paths = names.paths(option, &schema).context("--index")?;
            if paths != ["id"] {
                schema = schema.with_index(&Vec::from_iter(paths.iter().map(String::as_str)));
            }
        }
        for option in &self.full_text {
            let name = (names.field_of_column)(option).unwrap_or_else(|| option.clone());
            let field = selecting::field(&schema, &name).context("--full-text")?;
            ensure!(
                *field.kind().required() == Kind::Text,
                "--full-text needs a field of text, and `{name}` is {}; make it one with {}",
                field.kind(),
                type_option(option, "text")
            );
            let index = match self.stemming.as_deref().map(str::to_lowercase) {
                None => field.text_index().cloned().unwrap_or_default(),
                Some(language) if language == "none" => TextIndex::new(),
                Some(language) => TextIndex::new().with_stemming(language),
            };
            let field = field.clone().with_text_index(index);
            schema = schema.with_field(field);
        }
        Ok(schema)
    }
}

impl Names<'_> {
    /// The fields or paths of one index. A field whose whole name has a comma or a dot is just that.
    pub fn paths(&self, option: &str, schema: &EntitySchema) -> Result<Vec<String>> {
        if let Some(field) = self.field(option, schema) {
            return Ok(vec![field]);
        }
        option.split(',').map(|part| self.path(part.trim(), schema)).collect()
    }

    fn field(&self, name: &str, schema: &EntitySchema) -> Option<String> {
        let own = || if name == "id" { Some(name) } else { schema.field(name).map(|field| field.name()) };
        (self.field_of_column)(name).or_else(|| own().map(str::to_owned))
    }

    fn path(&self, name: &str, schema: &EntitySchema) -> Result<String> {
        if let Some(field) = self.field(name, schema) {
            return Ok(field);
        }
        let (start, steps) = name.split_once('.').unwrap_or((name, ""));
        let start = self.field(start, schema).unwrap_or_else(|| start.to_owned());
        let field = selecting::field(schema, &start)?;
        ensure!(
            matches!(field.kind().required(), Kind::Any | Kind::Map(_)),
            "only a path into a map or a free-form value can be indexed, and `{start}` is {}; if it is stored \
             already, first run {}",
            field.kind(),
            self.place.conversion(&type_option(&start, "any"))
        );
        Ok(format!("{start}.{steps}"))
    }
}
