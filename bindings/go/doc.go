// Package nearbox is an embedded object database with built-in vector search.
//
// A struct with a field ID is an entity. Its other exported fields are stored under their names in snake case:
//
//	type Photo struct {
//		ID        nearbox.ID[Photo]
//		Label     string    `nearbox:",index"`
//		Embedding []float32 `nearbox:",vector(dims=384)"`
//	}
//
// As in encoding/json, a tag has another name for the field, or none, and then options. "-" leaves the field out. The tag
// of ID is about the whole entity. A second key, nearboxtype, gives a stored type that Go has no word for, such as
// "enum<Low, High>" for a string or "set<text>" for a slice.
//
// Start at [Open] and [CollectionOf]. Everything here is safe for concurrent use. The package links to the C library, which it
// finds through pkg-config.
package nearbox
