// Benchmark is the Go side of compare_languages, which describes the arguments and the commands.
package main

import (
	"bufio"
	"fmt"
	"log"
	"os"
	"time"
	"unsafe"

	"nearbox"
)

const dims = 384

type Passage struct {
	ID        nearbox.ID[Passage]
	Label     string
	Embedding []float32 `nearbox:",vector(dims=384)"`
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func readPassages(path string) (passages []Passage) {
	bytes := must(os.ReadFile(path))
	floats := unsafe.Slice((*float32)(unsafe.Pointer(&bytes[0])), len(bytes)/4)
	for ; len(floats) > 0; floats = floats[dims:] {
		passages = append(passages, Passage{Label: "a passage", Embedding: floats[:dims]})
	}
	return passages
}

func search(passages *nearbox.Collection[Passage], queries []Passage) (sum int) {
	for _, query := range queries {
		sum += int(must(passages.Search(nearbox.Search{K: 10, Vector: query.Embedding}))[0].Object.ID)
	}
	return sum
}

func load(path string, batch []Passage) int {
	store := must(nearbox.Open(path, nearbox.Options{}))
	defer store.Close()
	return len(must(must(nearbox.CollectionOf[Passage](store)).PutMany(batch)))
}

func main() {
	all := readPassages(os.Args[1])
	passages := must(nearbox.CollectionOf[Passage](must(nearbox.Open(os.Args[2], nearbox.Options{ReadOnly: true}))))
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var command string
		var first, count, answer int
		must(fmt.Sscan(lines.Text(), &command, &first, &count))
		start := time.Now()
		if command == "s" {
			answer = search(passages, all[first:first+count])
		} else {
			answer = load(os.Args[3], all[first:first+count])
		}
		fmt.Println(time.Since(start).Seconds(), answer)
	}
}
