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

/// The tests under emulation do not build a hub.
#[cfg(all(target_os = "linux", target_arch = "x86_64"))]
fn sync() -> Result<(), nearbox::BoxError> {
    let mut config = nearbox_hub::Config::new("hub-data", "127.0.0.1:0".parse()?);
    config.secret = Some("open sesame".into());
    let hub = nearbox_hub::Hub::start(config)?;
    let url = format!("ws://{}/family", hub.address());
    include!(concat!(env!("OUT_DIR"), "/sync.rs"));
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
    #[cfg(all(target_os = "linux", target_arch = "x86_64"))]
    sync().unwrap();
    assert!(
        ["photos.nearbox", "shop.nearbox", "shop-backup.nearbox"].iter().all(|name| folder.path().join(name).exists())
    );
}
