package nearbox_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"nearbox"
)

type Item struct {
	ID        nearbox.ID[Item] `nearbox:",sync"`
	Name      string           `nearbox:",unique,full_text"`
	Price     int
	Embedding []float32 `nearbox:",vector(dims=2, metric=l2)"`
}

func item(name string, price int) Item {
	return Item{Name: name, Price: price, Embedding: []float32{float32(price), 0}}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func errorOf[T any](_ T, err error) error { return err }

func equal(t *testing.T, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func fails(t *testing.T, err error, code nearbox.Code, words string) {
	t.Helper()
	if !errors.Is(err, code) || !strings.Contains(err.Error(), words) {
		t.Errorf("got %v, want %v with %q", err, code, words)
	}
}

func open(t *testing.T) (*nearbox.Store, *nearbox.Collection[Item]) {
	store := must(nearbox.Open(t.TempDir(), nearbox.Options{}))
	t.Cleanup(func() { equal(t, store.Close(), nil) })
	return store, must(nearbox.CollectionOf[Item](store))
}

// stocked gives items that have the IDs 1 to 3, and lie at their prices.
func stocked(t *testing.T) (*nearbox.Store, *nearbox.Collection[Item]) {
	store, items := open(t)
	ids := must(items.PutMany([]Item{item("red boots", 10), item("red hat", 20), item("blue boots", 30)}))
	equal(t, ids, []nearbox.ID[Item]{1, 2, 3})
	return store, items
}

func idsOf(items []Item) (digits string) {
	for _, each := range items {
		digits += fmt.Sprint(each.ID)
	}
	return digits
}

func TestQueriesFilterSortAndPage(t *testing.T) {
	_, items := stocked(t)
	query := nearbox.Where("name != ? AND price < :most", nearbox.Named("most", 99), "red hat").OrderBy("-price")
	equal(t, idsOf(must(items.Find(query))), "31")
	equal(t, idsOf(must(items.Find(query.Offset(1).Limit(1)))), "1")
	equal(t, must(items.Count(query.Limit(0))), 0)
	equal(t, must(items.Explain(query)) != "", true)
	fails(t, errorOf(items.RemoveWhere(nearbox.Where(""))), nearbox.ErrQuery, "")
	fails(t, errorOf(items.RemoveWhere(nearbox.Where("price > 0\x00 AND FALSE"))), nearbox.ErrArgument, "NUL")
	equal(t, must(items.RemoveWhere(query)), 2)
	equal(t, must(items.Remove(2, 9)), 1)
	fails(t, errorOf(items.Get(2)), nearbox.ErrNotFound, "Item has no object 2")
}

func TestSearchesGoByVectorsWordsAndBoth(t *testing.T) {
	_, items := stocked(t)
	point, nine := []float32{22, 0}, 9.0
	for want, search := range map[string]nearbox.Search{
		"231": {K: 3, Vector: point, Recall: 0.99, VectorField: "embedding"},
		"31":  {K: 3, Vector: point, Exact: true, Filter: nearbox.Where("price != ?", 20)},
		"3":   {K: 3, Vector: point, AfterScore: 2, AfterID: 2, MaxDistance: &nine},
		"21":  {K: 3, Vector: nearbox.ID[Item](3)},
		"2":   {K: 3, Words: "red h", Match: nearbox.Phrase, Prefix: true, TextField: "name"},
		"312": {K: 3, Words: "boots", Vector: point, WordsWeight: 1, VectorWeight: 3, Candidates: 3},
		"":    {K: 3},
	} {
		got := ""
		for _, hit := range must(items.Search(search)) {
			got += fmt.Sprint(hit.Object.ID)
		}
		equal(t, got, want)
	}
	hits := must(items.Search(nearbox.Search{K: 1, Vector: point, IDsOnly: true}))
	equal(t, hits, []nearbox.Hit[Item]{{Object: Item{ID: 2}, Score: 2}})
}

func TestEachKindOfPutMeetsStoredObjectsInItsWay(t *testing.T) {
	_, items := stocked(t)
	equal(t, must(items.PutBy(item("red hat", 5), "name")), nearbox.ID[Item](2))
	equal(t, must(items.Get(2)).Price, 5)
	fails(t, errorOf(items.Insert(must(items.Get(2)))), nearbox.ErrAlreadyExists, "")
	fails(t, items.Update(Item{ID: 9, Embedding: []float32{0, 0}}), nearbox.ErrNotFound, "")
	fails(t, errorOf(items.PutMany([]Item{item("scarf", 1), item("caf\xe9", 2)})), nearbox.ErrArgument, "UTF-8")
	equal(t, must(items.Count(nearbox.All())), 3)
}

func TestALongBatchIsStoredWholeOrNotAtAll(t *testing.T) {
	store, _ := open(t)
	holders := must(nearbox.CollectionOf[Holder[any]](store))
	var batch []Holder[any]
	for id := nearbox.ID[Holder[any]](1); id <= 2000; id++ {
		batch = append(batch, Holder[any]{id, fmt.Sprint(id)})
	}
	fails(t, errorOf(holders.PutMany(append(batch, Holder[any]{Held: t.Name}))), nearbox.ErrInvalidValue, "func")
	equal(t, must(holders.Count(nearbox.All())), 0)
	equal(t, must(holders.PutMany(batch))[1999], batch[1999].ID)
	equal(t, must(holders.Find(nearbox.All())), batch)
}

func TestAnErrorOrAPanicUndoesItsTransaction(t *testing.T) {
	store, items := open(t)
	var escaped *nearbox.Tx
	putThen := func(end func() error) error {
		return store.Write(func(tx *nearbox.Tx) error {
			escaped = tx
			must(must(nearbox.CollectionOf[Item](tx)).Put(item("scarf", 1)))
			return end()
		})
	}
	equal(t, putThen(func() error { return os.ErrExist }) == os.ErrExist, true)
	fails(t, putThen(func() error { return errorOf(items.Put(item("past", 1))) }), nearbox.ErrNestedWrite, "")
	func() {
		defer func() { equal(t, recover(), "planted") }()
		_ = putThen(func() error { panic("planted") })
	}()
	equal(t, must(items.Count(nearbox.All())), 0)
	equal(t, putThen(func() error { return nil }), nil)
	equal(t, must(items.Count(nearbox.All())), 1)
	fails(t, escaped.DropCollection("Item"), nearbox.ErrClosed, "transaction")
}

func TestGoroutinesTakeTurnsWhileTheCollectorRuns(t *testing.T) {
	store, items := stocked(t)
	before := must(nearbox.CollectionOf[Item](must(store.Read())))
	var group sync.WaitGroup
	for worker := 0; worker < 20; worker++ {
		group.Add(1)
		go func() {
			defer group.Done()
			equal(t, store.Write(func(tx *nearbox.Tx) error {
				inTransaction := must(nearbox.CollectionOf[Item](tx))
				boots := must(inTransaction.Get(1))
				runtime.GC()
				boots.Price++
				return inTransaction.Update(boots)
			}), nil)
		}()
	}
	group.Wait()
	equal(t, must(items.Get(1)).Price, 30)
	equal(t, must(before.Get(1)).Price, 10)
}

func TestWhatHasEndedGivesAnError(t *testing.T) {
	store, items := stocked(t)
	snapshot := must(store.Read())
	before := must(nearbox.CollectionOf[Item](snapshot))
	snapshot.Close()
	snapshot.Close()
	fails(t, errorOf(before.Get(1)), nearbox.ErrClosed, "snapshot")
	equal(t, store.Close(), nil)
	fails(t, errorOf(items.Get(1)), nearbox.ErrClosed, "")
}

type OldPerson struct {
	ID       nearbox.ID[OldPerson] `nearbox:"Person"`
	ImageURL string
	Age      int
	TagIDs   []uint64
}

type Person struct {
	ID       nearbox.ID[Person]
	Portrait string `nearbox:"picture,renamed_from=image_url"`
	Years    int8
	Friend   *nearbox.ID[Person]
	Cached   chan int `nearbox:"-"`
}

func TestAMigrationAndASecretLast(t *testing.T) {
	folder := t.TempDir()
	path, options := filepath.Join(folder, "people"), nearbox.Options{Secret: nearbox.Key([32]byte{1})}
	store := must(nearbox.Open(path, options))
	must(must(nearbox.CollectionOf[OldPerson](store)).Put(OldPerson{ImageURL: "ada.png", Age: 36}))
	equal(t, strings.Contains(must(store.Describe()), `"tag_ids"`), true)
	equal(t, store.Close(), nil)

	options.Entities = []nearbox.Entity{nearbox.EntityOf[Person]()}
	options.Migrations = map[uint32]func(*nearbox.Tx) error{1: func(tx *nearbox.Tx) error {
		old := must(must(nearbox.CollectionOf[OldPerson](tx)).Get(1))
		must(must(nearbox.CollectionOf[Person](tx)).Put(Person{ID: 1, Portrait: old.ImageURL, Years: int8(old.Age)}))
		return tx.DropField("Person", "age")
	}}
	store = must(nearbox.Open(path, options))
	defer store.Close()
	equal(t, must(must(nearbox.CollectionOf[Person](store)).Get(1)), Person{ID: 1, Portrait: "ada.png", Years: 36})
	equal(t, store.ChangeSecret(nearbox.Password("open sesame")), nil)
	backup, restored := filepath.Join(folder, "backup"), filepath.Join(folder, "restored")
	equal(t, store.Backup(backup), nil)
	fails(t, nearbox.Restore(backup, restored, options.Secret), nearbox.ErrWrongKey, "")
	equal(t, nearbox.Restore(backup, restored, nearbox.Password("open sesame")), nil)
	equal(t, must(nearbox.IsEncrypted(restored)), true)
}

type Holder[T any] struct {
	ID   nearbox.ID[Holder[T]] `nearbox:"Holder"`
	Held T
}

type Branch struct{ Branches []Branch }

type audit struct{ Author string }

type Audited struct {
	audit
	Body string
}

type Shape struct {
	nearbox.Union
	Dot, Line *struct{}
}

type Layer struct {
	Shape
	Key    [4]byte
	Corner [2]float32
}

func TestEmbeddedStructsAndArraysAreStoredWhole(t *testing.T) {
	store, _ := open(t)
	fails(t, errorOf(nearbox.CollectionOf[Holder[Audited]](store)), nearbox.ErrSchema, "embeds audit")
	layers := must(nearbox.CollectionOf[Holder[Layer]](store))
	layer := Layer{Shape{Line: &struct{}{}}, [4]byte{1, 2, 3, 4}, [2]float32{0.5, 7}}
	equal(t, must(layers.Get(must(layers.Put(Holder[Layer]{Held: layer})))).Held, layer)
}

func TestAFieldThatHasWidenedIsNotRounded(t *testing.T) {
	store, _ := open(t)
	narrow := must(nearbox.CollectionOf[Holder[float32]](store))
	must(must(nearbox.CollectionOf[Holder[float64]](store)).Put(Holder[float64]{Held: 0.1}))
	fails(t, errorOf(narrow.Get(1)), nearbox.ErrInvalidValue, "held: a float32")
}

func TestWhatCannotBeStoredIsRefused(t *testing.T) {
	store, _ := open(t)
	fails(t, errorOf(nearbox.CollectionOf[Branch](store)), nearbox.ErrSchema, "no entity")
	fails(t, errorOf(nearbox.CollectionOf[Holder[Branch]](store)), nearbox.ErrSchema, "holds itself")
	fails(t, errorOf(nearbox.CollectionOf[Holder[sync.Mutex]](store)), nearbox.ErrSchema, "held: a sync.Mutex")
	holders := must(nearbox.CollectionOf[Holder[any]](store))
	circle := []any{nil}
	circle[0] = circle
	fails(t, errorOf(holders.Put(Holder[any]{Held: circle})), nearbox.ErrLimit, "holds itself")
	fails(t, errorOf(holders.Put(Holder[any]{Held: -time.Second})), nearbox.ErrInvalidValue, "negative")
}

func TestAWatchEndsWithItsContextOrItsStore(t *testing.T) {
	store, items := stocked(t)
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	dear := nearbox.Where("price > 15")
	cancelled, lasting := must(items.Watch(ctx, dear)), must(items.Watch(context.Background(), dear))
	equal(t, idsOf((<-cancelled).Objects), "23")
	equal(t, idsOf((<-lasting).Objects), "23")
	cancel()
	_, isOpen := <-cancelled
	equal(t, isOpen, false)
	must(items.Put(item("coat", 40)))
	equal(t, idsOf((<-lasting).Objects), "234")
	equal(t, store.Close(), nil)
	_, isOpen = <-lasting
	equal(t, isOpen, false)
}

func TestSyncBringsObjectsAndRejections(t *testing.T) {
	url := os.Getenv("NEARBOX_SYNC_URL")
	if url == "" {
		t.Skip("this needs a hub; bindings/check starts one")
	}
	phone, _ := stocked(t)
	laptop, items := open(t)
	received := ""
	options := nearbox.LinkOptions{
		Token: func() (string, error) { return os.Getenv("NEARBOX_SYNC_SECRET"), nil },
		OnEvent: func(event nearbox.Event) {
			if event.Kind == nearbox.Received {
				received = event.Text
			}
		},
	}
	catchUp := func(store *nearbox.Store, options nearbox.LinkOptions) error {
		link := must(store.Connect(url, options))
		defer link.Close()
		isCaughtUp, err := link.Wait(time.Minute)
		equal(t, []bool{isCaughtUp, link.IsConnected(), link.Err() == nil}, []bool{err == nil, err == nil, err == nil})
		return err
	}
	fails(t, catchUp(phone, nearbox.LinkOptions{Credential: "wrong"}), nearbox.ErrSyncDenied, "")
	reasons := make(chan error, 100)
	locked := must(phone.Connect(url, nearbox.LinkOptions{
		Token:   func() (string, error) { return "", errors.New("the keychain is locked") },
		OnEvent: func(event nearbox.Event) { reasons <- event.Err },
	}))
	equal(t, strings.Contains(fmt.Sprint(<-reasons), "keychain"), true)
	locked.Close()
	equal(t, catchUp(laptop, options), nil)
	equal(t, catchUp(phone, options), nil)
	must(items.Put(item("red hat", 99)))
	equal(t, must(laptop.Pending()), 1)
	equal(t, catchUp(laptop, options), nil)
	equal(t, received, "Item")
	equal(t, must(items.Count(nearbox.All())), 3)
	rejection := must(laptop.Rejections())[0]
	equal(t, rejection.Edits[0].Fields["price"], int64(99))
	equal(t, laptop.Dismiss(rejection.ID), nil)
	equal(t, len(must(laptop.Rejections())), 0)
}
