//! The options by which an import makes its collection a synced one.

use anyhow::{Context, Result, ensure};
use nearbox::dynamic::EntitySchema;

use super::indexes::Names;
use crate::selecting;

#[derive(clap::Args)]
pub struct Syncing {
    /// Make the collection a synced one for good, with the objects that it has; `nearbox sync` sends them
    #[arg(long)]
    sync: bool,
    /// A field of text, bytes or integers by which objects from different devices are the same; it becomes unique
    #[arg(long, value_name = "FIELD", requires = "sync")]
    identity: Option<String>,
}

impl Syncing {
    pub fn is_identity(&self, name: &str) -> bool {
        self.identity.as_deref() == Some(name)
    }

    pub fn apply_to(&self, schema: EntitySchema, names: &Names<'_>) -> Result<EntitySchema> {
        let Some(option) = &self.identity else { return Ok(if self.sync { schema.synced() } else { schema }) };
        let name = (names.field_of_column)(option).unwrap_or_else(|| option.clone());
        ensure!(
            name != "id",
            "--identity cannot be `id`, which differs between devices; pass --new-ids to keep the column"
        );
        let field = selecting::field(&schema, &name).context("--identity")?;
        ensure!(
            !field.kind().is_optional(),
            "--identity needs a field that cannot be null, and `{name}` is stored as {}; import into a new collection",
            field.kind()
        );
        Ok(schema.synced_by(&name))
    }
}
