//! Runs the README's program, and each page's snippets as one program. They make their own assertions.

mod readme {
    include!(concat!(env!("OUT_DIR"), "/readme.rs"));

    pub fn run() {
        main().unwrap();
    }
}

fn guide() -> Result<(), nearbox::BoxError> {
    include!(concat!(env!("OUT_DIR"), "/guide.rs"));
    Ok(())
}

fn encryption() -> Result<(), nearbox::BoxError> {
    include!(concat!(env!("OUT_DIR"), "/encryption.rs"));
    Ok(())
}

/// One test, because the snippets use the working directory.
#[test]
fn the_snippets_run() {
    let folder = tempfile::tempdir().unwrap();
    std::env::set_current_dir(&folder).unwrap();
    readme::run();
    guide().unwrap();
    encryption().unwrap();
    assert!(
        ["photos.nearbox", "shop.nearbox", "shop-backup.nearbox"].iter().all(|name| folder.path().join(name).exists())
    );
}
