package netconf

import (
	"fmt"
	"time"

	"github.com/pathpulse/pathpulse/internal/yangdata/xmltree"
)

// These make the leaves of replies and notifications. Nil is one that is absent.

func number[T ~uint8 | ~uint32 | ~int | ~int64](name string, n T) *xmltree.Element {
	return xmltree.Leaf(name, fmt.Sprint(n))
}

func optional[T comparable](name string, value T) *xmltree.Element {
	if value == *new(T) {
		return nil
	}
	return xmltree.Leaf(name, fmt.Sprint(value))
}

func timestamp(name string, t time.Time) *xmltree.Element {
	if t.IsZero() {
		return nil
	}
	return xmltree.Leaf(name, t.UTC().Format(time.RFC3339Nano))
}

func flag(name string, set bool) *xmltree.Element {
	if !set {
		return nil
	}
	return xmltree.New(name)
}

func leaves[T comparable](name string, values []T) (all []*xmltree.Element) {
	for _, value := range values {
		all = append(all, optional(name, value))
	}
	return all
}
