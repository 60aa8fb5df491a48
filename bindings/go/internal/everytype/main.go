// Everytype checks that each object in a store is the sample of every type, and adds one more. languages.rs has the same in Rust.
package main

import (
	"fmt"
	"log"
	"math"
	"math/big"
	"os"
	"reflect"
	"time"

	"nearbox"
)

type Tag struct {
	ID   nearbox.ID[Tag]
	Name string
}

type Address struct {
	City string
	Zip  *uint32
}

type Circle struct{ Radius float64 }

type Shape struct {
	nearbox.Union
	Dot    *struct{}
	Circle *Circle
}

type Sample struct {
	ID             nearbox.ID[Sample]
	Truth          bool
	Tiny           int8
	Small          int16
	Medium         int32 `nearbox:",index"`
	Large          int64
	Huge           big.Int
	UnsignedTiny   uint8
	UnsignedSmall  uint16
	UnsignedMedium uint32
	UnsignedLarge  uint64
	UnsignedHuge   *big.Int `nearboxtype:"uint128"`
	Single         float32
	Precise        float64
	Text           string `nearbox:",full_text"`
	Bytes          []byte
	Instant        time.Time
	Length         time.Duration
	Priority       string `nearboxtype:"enum<Low, High>"`
	Tag            nearbox.ID[Tag]
	Absent         *string
	Present        *int32
	Embedding      []float32 `nearbox:",vector(dims=3)"`
	Counts         []int32
	Shorts         []int16
	Words          []string
	Labels         []string `nearboxtype:"set<text>"`
	Scores         map[string]float64
	Address        Address
	Shape          Shape
	Meta           any
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func main() {
	zip := uint32(150)
	sample := Sample{
		Truth:          true,
		Tiny:           math.MinInt8,
		Small:          math.MinInt16,
		Medium:         math.MinInt32,
		Large:          math.MinInt64,
		Huge:           *new(big.Int).Lsh(big.NewInt(-1), 127),
		UnsignedTiny:   math.MaxUint8,
		UnsignedSmall:  math.MaxUint16,
		UnsignedMedium: math.MaxUint32,
		UnsignedLarge:  math.MaxUint64,
		UnsignedHuge:   new(big.Int).Not(new(big.Int).Lsh(big.NewInt(-1), 128)),
		Single:         0.1,
		Precise:        0.1,
		Text:           "zwölf \x00 🦀",
		Bytes:          []byte{0, 1, 255},
		Instant:        time.Unix(-1, -1).UTC(),
		Length:         90*time.Second + 1,
		Priority:       "High",
		Tag:            1,
		Present:        new(int32),
		Embedding:      []float32{0.5, -1, 2},
		Counts:         []int32{math.MinInt32, 7},
		Shorts:         []int16{-300, 300},
		Words:          []string{"b", ""},
		Labels:         []string{"x", "y"},
		Scores:         map[string]float64{"a": 0.1, "b": -2},
		Address:        Address{"Oslo", &zip},
		Shape:          Shape{Circle: &Circle{2.5}},
		Meta:           map[string]any{"big": uint64(math.MaxUint64), "mixed": []any{"a", nil, true, 1.5}, "page": int64(-3)},
	}
	store := must(nearbox.Open(os.Args[1], nearbox.Options{}))
	defer store.Close()
	samples := must(nearbox.CollectionOf[Sample](store))
	must(must(nearbox.CollectionOf[Tag](store)).Put(Tag{1, "home"}))
	must(samples.Put(sample))
	all := must(samples.Find(nearbox.All()))
	for _, stored := range all {
		sample.ID = stored.ID
		if !reflect.DeepEqual(stored, sample) {
			log.Fatalf("read %+v, not %+v", stored, sample)
		}
	}
	fmt.Println(len(all))
}
