package schema

import (
	"cmp"
	"strconv"
	"strings"
)

// spellings has the other ways in which routers write the values of a leaf or a type.
var spellings = map[string]func(string) string{
	"as":          plainAS,
	"label-stack": plainLabels,
	"table":       plainTable,
}

// plainAS reads an AS number in dot notation (RFC 5396). It leaves "65001.0" to be
// refused, since a template may have written 65001 so.
func plainAS(text string) string {
	before, after, _ := strings.Cut(text, ".")
	high, highErr := strconv.ParseUint(before, 10, 16)
	low, lowErr := strconv.ParseUint(after, 10, 16)
	if highErr != nil || lowErr != nil || after[0] == '0' {
		return text
	}
	return strconv.FormatUint(high<<16|low, 10)
}

var labelNames = map[string]string{"imp-null": "implicit-null", "exp-null": "explicit-null"}

// plainLabels takes the names that LDP's show commands use, and spaces around a slash.
func plainLabels(text string) string {
	labels := strings.Split(strings.ToLower(text), "/")
	for i, label := range labels {
		label = strings.TrimSpace(label)
		labels[i] = cmp.Or(labelNames[label], label)
	}
	return strings.Join(labels, "/")
}

// plainTable takes iproute2's name for the main routing table.
func plainTable(text string) string {
	if strings.EqualFold(text, "main") {
		return "254"
	}
	return text
}
