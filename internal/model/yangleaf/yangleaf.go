// Package yangleaf turns plain values into the leaves of generated structs.
package yangleaf

import (
	"reflect"
	"sync"
	"time"

	"github.com/pathpulse/pathpulse/gen/model"
)

// Enum returns the value of a generated enumeration that has the given YANG
// name, or the unset value.
func Enum[E ~int64, S ~string](name S) E {
	return E(enums()[reflect.TypeFor[E]().Name()][string(name)])
}

// enums holds each enumeration's values by name.
var enums = sync.OnceValue(func() map[string]map[string]int64 {
	all := make(map[string]map[string]int64, len(model.ΛEnum))
	for enum, definitions := range model.ΛEnum {
		all[enum] = make(map[string]int64, len(definitions))
		for value, definition := range definitions {
			all[enum][definition.Name] = value
		}
	}
	return all
})

// Optional returns a leaf that is absent when v is zero.
func Optional[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}

// Time returns a date-and-time leaf that is absent when t is zero.
func Time(t time.Time) *string {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC().Format("2006-01-02T15:04:05.000000Z07:00"))
}
