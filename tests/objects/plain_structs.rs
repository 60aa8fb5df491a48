//! A struct of plain fields without indexes is written by a short cut, which must store what the long way stores.

use nearbox::{Entity, ErrorKind, Id, Store};
use nearbox_tests::assert_fails;

#[derive(Entity, Clone, Debug, Default, PartialEq)]
struct Plain {
    id: Id<Plain>,
    flag: bool,
    small: i8,
    text: String,
    count: u64,
    floats: Vec<f32>,
    wide: Option<i128>,
    bytes: Vec<u8>,
    ratio: f32,
    integers: Option<Vec<i32>>,
}

fn random_plain(random: &mut fastrand::Rng) -> Plain {
    let [text, floats, bytes, integers] = [(); 4].map(|()| 0..random.usize(0..6));
    Plain {
        id: Id::NEW,
        flag: random.bool(),
        small: random.i8(..),
        text: text.map(|_| random.char(..)).collect(),
        // Some of these numbers are too wide for the short cut.
        count: random.u64(..) >> random.u32(0..4),
        floats: floats.map(|_| random.f32()).collect(),
        wide: random.bool().then(|| random.i128(..) >> random.u32(62..70)),
        bytes: bytes.map(|_| random.u8(..)).collect(),
        ratio: random.f32(),
        integers: random.bool().then(|| integers.map(|_| random.i32(..)).collect()),
    }
}

#[test]
fn plain_structs_come_back_as_they_were_put() {
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut fastrand::Rng::with_seed(1));
    let open = || Store::builder().entity::<Plain>().open(&folder).unwrap().collection::<Plain>().unwrap();
    let mut objects: Vec<Plain> = (0..5000).map(|_| random_plain(random)).collect();
    let ids = open().insert_many(&objects).unwrap();
    objects.iter_mut().zip(ids).for_each(|(object, id)| object.id = id);
    let plains = open();
    assert_eq!(plains.all().unwrap(), objects);
    assert_eq!(plains.store().verify().unwrap().objects, 5000);
    assert_fails(plains.insert(&Plain { id: Id::new(7), ..Plain::default() }), ErrorKind::AlreadyExists, &["Plain 7"]);
    assert_fails(plains.update(&Plain::default()), ErrorKind::NotFound, &["no Plain 0"]);
}

#[test]
fn a_struct_with_its_fields_in_another_order_or_fewer_of_them_keeps_each_value_in_its_field() {
    #[derive(Entity, Debug, PartialEq)]
    struct Pair {
        id: Id<Pair>,
        left: i32,
        right: i32,
    }
    #[derive(Entity)]
    #[nearbox(name = "Pair")]
    struct Swapped {
        id: Id<Swapped>,
        right: i32,
        left: i32,
    }
    #[derive(Entity)]
    #[nearbox(name = "Pair")]
    struct Half {
        id: Id<Half>,
        left: i32,
    }
    fn put<T: Entity>(folder: &tempfile::TempDir, object: T) {
        Store::builder().entity::<T>().open(folder).unwrap().write(|tx| tx.put(&object)).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    put(&folder, Pair { id: Id::NEW, left: 1, right: 2 });
    put(&folder, Swapped { id: Id::NEW, left: 3, right: 4 });
    put(&folder, Half { id: Id::new(1), left: 5 });
    let pairs = Store::builder().entity::<Pair>().open(&folder).unwrap().collection::<Pair>().unwrap().all().unwrap();
    assert_eq!(pairs, [Pair { id: Id::new(1), left: 5, right: 2 }, Pair { id: Id::new(2), left: 3, right: 4 }]);
}
