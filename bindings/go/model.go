package nearbox

import (
	"fmt"
	"math/big"
	"reflect"
	"strings"
	"sync"
	"time"
	"unicode"
)

// ID is the id of a T. Zero asks the store for a new one. In any field but ID it is a reference.
type ID[T any] uint64

func (ID[T]) target() reflect.Type { return typeOf[T]() }

type reference interface{ target() reflect.Type }

// Union is embedded in a struct of pointers, of which exactly one is set. That is stored as Rust stores an enum with data,
// and the fields keep their names as they are.
type Union struct{}

func typeOf[T any]() reflect.Type { return reflect.TypeOf((*T)(nil)).Elem() }

var (
	bigIntType    = typeOf[big.Int]()
	durationType  = typeOf[time.Duration]()
	referenceType = typeOf[reference]()
	timeType      = typeOf[time.Time]()
	unionType     = typeOf[Union]()
)

// A layout says which fields of a struct are stored, and how.
type layout struct {
	fields  []field
	isUnion bool
	// hidden names an embedded type that is not exported, and so cannot be stored.
	hidden string
}

// checkWhole refuses a struct of which a put would drop a part that the program takes to be stored.
func checkWhole(t reflect.Type) error {
	stored := layoutOf(t)
	if stored.hidden != "" {
		return errorf(ErrSchema, `%v embeds %s, which is not exported; export it, or tag it nearbox:"-"`, t, stored.hidden)
	}
	if t.NumField() > 0 && len(stored.fields) == 0 {
		return errorf(ErrSchema, `a %v has no exported field; change the type, or tag its field nearbox:"-"`, t)
	}
	return nil
}

type field struct {
	index      int
	name       string
	attributes string
	// storedType is empty unless the tag gives it.
	storedType string
}

var layouts sync.Map

func layoutOf(t reflect.Type) *layout {
	if known, ok := layouts.Load(t); ok {
		return known.(*layout)
	}
	marker, _ := t.FieldByName("Union")
	made := &layout{isUnion: len(marker.Index) == 1 && marker.Anonymous && marker.Type == unionType}
	for index := 0; index < t.NumField(); index++ {
		member := t.Field(index)
		tag := member.Tag.Get("nearbox")
		if tag == "-" || member.Type == unionType {
			continue
		}
		if !member.IsExported() {
			// The fields that it promotes look exported, and would be lost unnoticed.
			if member.Anonymous {
				made.hidden = member.Name
			}
			continue
		}
		name, attributes, _ := strings.Cut(tag, ",")
		if name == "" && made.isUnion {
			name = member.Name
		} else if name == "" {
			name = snakeCase(member.Name)
		}
		made.fields = append(made.fields, field{index, name, attributes, member.Tag.Get("nearboxtype")})
	}
	layouts.Store(t, made)
	return made
}

// snakeCase turns ImageURL into image_url, and HTTPStatus into http_status.
func snakeCase(name string) string {
	var snake strings.Builder
	letters := []rune(name)
	for at, letter := range letters {
		if at > 0 && unicode.IsUpper(letter) && letters[at-1] != '_' {
			// The s of TagIDs starts no word.
			isPlural := string(letters[at+1:]) == "s"
			startsWord := at+1 < len(letters) && unicode.IsLower(letters[at+1]) && !isPlural
			if !unicode.IsUpper(letters[at-1]) || startsWord {
				snake.WriteByte('_')
			}
		}
		snake.WriteRune(unicode.ToLower(letter))
	}
	return snake.String()
}

// Entity is a struct that is stored in a collection of its own.
type Entity struct{ t reflect.Type }

// EntityOf names an entity for [Options].
func EntityOf[T any]() Entity { return Entity{typeOf[T]()} }

// An entityLayout is a layout with the id set apart.
type entityLayout struct {
	name       string
	attributes string
	idIndex    int
	fields     []field
}

func entityLayoutOf(t reflect.Type) (*entityLayout, error) {
	var id reflect.StructField
	if t.Kind() == reflect.Struct {
		id, _ = t.FieldByName("ID")
	}
	if len(id.Index) != 1 || targetOf(id.Type) != t {
		return nil, errorf(ErrSchema, "%v is no entity; that is a struct T with the field ID nearbox.ID[T]", t)
	}
	entity := &entityLayout{idIndex: id.Index[0]}
	entity.name, entity.attributes, _ = strings.Cut(id.Tag.Get("nearbox"), ",")
	if entity.name == "" {
		entity.name = t.Name()
	}
	for _, f := range layoutOf(t).fields {
		if f.index != entity.idIndex {
			entity.fields = append(entity.fields, f)
		}
	}
	return entity, nil
}

// targetOf returns T for an ID[T], and otherwise nil.
func targetOf(t reflect.Type) reflect.Type {
	if t.Kind() != reflect.Uint64 || !t.Implements(referenceType) {
		return nil
	}
	return reflect.Zero(t).Interface().(reference).target()
}

// A model collects the text that declares entities to the C library.
type model struct {
	text    strings.Builder
	reached map[string]bool
}

// mostLevels is above the engine's own limit. It ends types and values that hold themselves.
const mostLevels = 100

func modelText(entities ...Entity) (string, error) {
	m := model{reached: map[string]bool{}}
	for _, entity := range entities {
		if _, err := m.add(entity.t); err != nil {
			return "", err
		}
	}
	return m.text.String(), nil
}

func quoted(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

// add declares an entity with all that it refers to, and returns its name in quotes.
func (m *model) add(t reflect.Type) (string, error) {
	entity, err := entityLayoutOf(t)
	if err != nil {
		return "", err
	}
	if !m.reached[entity.name] {
		m.reached[entity.name] = true
		fields, err := m.fieldsText(t, entity.fields, 0)
		if err != nil {
			return "", within(entity.name, err)
		}
		fmt.Fprintf(&m.text, "%s [%s] %s\n", quoted(entity.name), entity.attributes, fields)
	}
	return quoted(entity.name), nil
}

func (m *model) fieldsText(t reflect.Type, fields []field, level int) (string, error) {
	if err := checkWhole(t); err != nil {
		return "", err
	}
	text := "{ "
	for _, f := range fields {
		// Even where the tag gives the type, this must run: it adds the targets of references.
		stored, err := m.typeText(t.Field(f.index).Type, level)
		if err != nil && level == 0 {
			return "", within(f.name, err)
		} else if err != nil {
			return "", err
		}
		if f.storedType != "" {
			stored = f.storedType
		}
		text += fmt.Sprintf("%s: %s [%s]; ", quoted(f.name), stored, f.attributes)
	}
	return text + "}", nil
}

func (m *model) typeText(t reflect.Type, level int) (string, error) {
	if level > mostLevels {
		return "", errorf(ErrSchema, "%v holds itself; make it an entity, and hold its ID", t)
	}
	holding := func(container string) (string, error) {
		inner, err := m.typeText(t.Elem(), level+1)
		return container + "<" + inner + ">", err
	}
	kind := t.Kind()
	switch {
	case t == timeType:
		return "timestamp", nil
	case t == durationType:
		return "duration", nil
	case t == bigIntType:
		return "int128", nil
	case targetOf(t) != nil:
		name, err := m.add(targetOf(t))
		return "ref<" + name + ">", err
	case kind == reflect.String:
		return "text", nil
	case kind == reflect.Uint:
		return "uint64", nil
	case kind >= reflect.Bool && kind <= reflect.Uint64, kind == reflect.Float32, kind == reflect.Float64:
		// Go and a model have the same names for these.
		return kind.String(), nil
	case kind == reflect.Interface && t.NumMethod() == 0:
		return "any", nil
	case kind == reflect.Pointer:
		return holding("optional")
	case kind == reflect.Array:
		return m.typeText(reflect.SliceOf(t.Elem()), level)
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Uint8:
		return "bytes", nil
	case kind == reflect.Slice:
		return holding("list")
	case kind == reflect.Map && t.Key().Kind() == reflect.String:
		return holding("map")
	case kind == reflect.Struct:
		fields, err := m.fieldsText(t, layoutOf(t).fields, level+1)
		if layoutOf(t).isUnion {
			return "union " + fields, err
		}
		return "struct " + fields, err
	}
	return "", errorf(ErrSchema, `a %v cannot be stored; change the field's type, or tag it nearbox:"-"`, t)
}
