// Tasks is a task list that finds similar tasks. It syncs if NEARBOX_SYNC_URL and NEARBOX_SYNC_SECRET are set.
package main

import (
	"errors"
	"fmt"
	"log"
	"os"
	"strconv"
	"strings"
	"time"

	"nearbox"
)

// Task is one thing to do.
type Task struct {
	ID        nearbox.ID[Task] `nearbox:",sync"`
	Title     string
	Done      bool      `nearbox:",index"`
	Embedding []float32 `nearbox:",vector(dims=64)"`
}

func (t Task) String() string {
	if t.Done {
		return fmt.Sprintf("%d [x] %s", t.ID, t.Title)
	}
	return fmt.Sprintf("%d [ ] %s", t.ID, t.Title)
}

// embed stands in for an embedding model: texts are near if they share runs of three letters.
func embed(text string) []float32 {
	embedding := make([]float32, 64)
	var lastThree uint32
	for _, letter := range []byte(strings.ToLower(text) + " ") {
		lastThree = (lastThree<<8 | uint32(letter)) & 0xffffff
		embedding[lastThree*2654435761>>26]++
	}
	return embedding
}

func finish(tx *nearbox.Tx, number string) error {
	id, err := strconv.ParseUint(number, 10, 64)
	if err != nil {
		return err
	}
	tasks, err := nearbox.CollectionOf[Task](tx)
	if err != nil {
		return err
	}
	task, err := tasks.Get(nearbox.ID[Task](id))
	if err != nil {
		return err
	}
	task.Done = true
	return tasks.Update(task)
}

func obey(store *nearbox.Store, command, argument string) error {
	tasks, err := nearbox.CollectionOf[Task](store)
	if err != nil {
		return err
	}
	switch command {
	case "add":
		_, err := tasks.Put(Task{Title: argument, Embedding: embed(argument)})
		return err
	case "finish":
		return store.Write(func(tx *nearbox.Tx) error { return finish(tx, argument) })
	case "list":
		all, err := tasks.Find(nearbox.All())
		for _, task := range all {
			fmt.Println(task)
		}
		return err
	case "similar":
		hits, err := tasks.Search(nearbox.Search{K: 3, Vector: embed(argument), Filter: nearbox.Where("done = ?", false)})
		for _, hit := range hits {
			fmt.Println(hit.Object)
		}
		return err
	}
	return errors.New("the commands are add TITLE, finish ID, list and similar TEXT")
}

func catchUp(link *nearbox.Link) error {
	if link == nil {
		return nil
	}
	isCaughtUp, err := link.Wait(10 * time.Second)
	if err == nil && !isCaughtUp {
		log.Print("the hub has not answered; edits are kept for the next time")
	}
	return err
}

func run(folder, command, argument string) error {
	store, err := nearbox.Open(folder, nearbox.Options{Entities: []nearbox.Entity{nearbox.EntityOf[Task]()}})
	if err != nil {
		return err
	}
	defer store.Close()
	var link *nearbox.Link
	if url := os.Getenv("NEARBOX_SYNC_URL"); url != "" {
		if link, err = store.Connect(url, nearbox.LinkOptions{Credential: os.Getenv("NEARBOX_SYNC_SECRET")}); err != nil {
			return err
		}
		defer link.Close()
	}
	if err := catchUp(link); err != nil {
		return err
	}
	if err := obey(store, command, argument); err != nil {
		return err
	}
	return catchUp(link)
}

func main() {
	log.SetFlags(0)
	if len(os.Args) < 3 {
		log.Fatal("usage: tasks FOLDER add TITLE | finish ID | list | similar TEXT")
	}
	if err := run(os.Args[1], os.Args[2], strings.Join(os.Args[3:], " ")); err != nil {
		log.Fatal(err)
	}
}
