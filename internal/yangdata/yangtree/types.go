package yangtree

import (
	"errors"
	"fmt"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/openconfig/goyang/pkg/yang"
	"github.com/openconfig/ygot/ygot"
)

// leafType checks the values of a leaf and makes them canonical.
type leafType struct {
	*yang.YangType
	patterns []*regexp.Regexp
	// names and byName hold an enumeration or the identities of a base.
	names  map[int64]ygot.EnumDefinition
	byName map[string]int64
	// fixed, if set, is the only value that is supported.
	fixed string
	// units is set for a number that counts time.
	units string
	// respell is its part of Source.Spellings.
	respell func(string) string
	// read, if set, makes a value canonical.
	read func(string) (string, error)
}

// special reads the well-known types that have a canonical form.
var special = map[string]func(string) (string, error){
	"ip-address":           addressType{zoned: true}.canonical,
	"ip-address-no-zone":   addressType{}.canonical,
	"ipv4-address-no-zone": addressType{family: "IPv4"}.canonical,
	"ipv6-address-no-zone": addressType{family: "IPv6", keepMapped: true}.canonical,
	"duration":             canonicalDuration,
	"ip-prefix":            CanonicalPrefix,
	"date-and-time":        canonicalTime,
}

// described says in words what the pattern of a type asks for.
var described = map[string]string{
	"label-stack": "a label stack, such as 16001 or 16001/explicit-null",
	"percentage":  "a percentage, with its % sign and at most four decimals, such as 0.1% or 5%",
	"hex-string":  "octets in hexadecimal, such as de:ad:be:ef",
}

func newLeafType(t *yang.YangType, goType reflect.Type) *leafType {
	lt := &leafType{YangType: t, read: special[t.Name]}
	if t.Kind == yang.Yunion && lt.read == nil {
		panic(fmt.Sprintf("yangtree: type %s is a union", t.Name))
	}
	for _, pattern := range t.Pattern {
		lt.patterns = append(lt.patterns, regexp.MustCompile("^(?:"+pattern+")$"))
	}
	if goType.Kind() == reflect.Slice {
		goType = goType.Elem()
	}
	if enum, ok := reflect.TypeAssert[ygot.GoEnum](reflect.Zero(goType)); ok {
		lt.names, lt.byName = enum.ΛMap()[goType.Name()], make(map[string]int64)
		for value, definition := range lt.names {
			lt.byName[definition.Name] = value
		}
	}
	return lt
}

func (t *leafType) signed() bool { return t.Kind >= yang.Yint8 && t.Kind <= yang.Yint64 }

func (t *leafType) unsigned() bool { return t.Kind >= yang.Yuint8 && t.Kind <= yang.Yuint64 }

// canonical checks a value. Its error reads on from the value, as in "is not a number".
func (t *leafType) canonical(text string) (value string, err error) {
	if t.Kind != yang.Ystring || t.Name != "string" && t.Name != "name" {
		text = strings.TrimSpace(text)
	}
	if t.respell != nil {
		text = t.respell(text)
	}
	switch {
	case t.read != nil:
		value, err = t.read(text)
	case t.units != "":
		value, err = t.canonicalCount(text)
	case t.names != nil:
		value, err = t.canonicalName(text)
	case t.signed() || t.unsigned():
		value, err = t.canonicalNumber(text)
	case t.Kind == yang.Ybool:
		if value = strings.ToLower(text); value != "true" && value != "false" {
			err = errors.New("is neither true nor false")
		}
	case t.Kind == yang.Yempty:
		if text != "" && !strings.EqualFold(text, "true") {
			err = errors.New("is not allowed: this leaf is present or absent, and has no value")
		}
	default:
		value, err = t.canonicalString(text)
	}
	if err == nil && t.fixed != "" && value != t.fixed {
		err = fmt.Errorf("is not supported: it can only be %s", t.fixed)
	}
	return value, err
}

func (t *leafType) canonicalName(text string) (string, error) {
	module, name := "", text
	if t.Kind == yang.Yidentityref {
		module, name = splitPrefix(text)
	}
	value, ok := t.byName[name]
	if !ok {
		names := slices.Sorted(maps.Keys(t.byName))
		i := slices.IndexFunc(names, func(n string) bool { return strings.EqualFold(n, name) })
		switch {
		case i >= 0:
			value = t.byName[names[i]]
		case len(names) <= 12:
			return "", fmt.Errorf("is not one of %s", strings.Join(names, ", "))
		default:
			return "", fmt.Errorf("is not known%s", Hint(name, names))
		}
	}
	definition := t.names[value]
	if module != "" && module != definition.DefiningModule {
		return "", fmt.Errorf("has the wrong prefix: %s belongs to module %s", definition.Name, definition.DefiningModule)
	}
	return definition.Name, nil
}

var errNotWhole = errors.New("is not a whole number")

func (t *leafType) canonicalNumber(text string) (string, error) {
	digits, negative := strings.CutPrefix(text, "-")
	if !negative {
		digits = strings.TrimPrefix(digits, "+")
	}
	magnitude, err := strconv.ParseUint(digits, 10, 64)
	if errors.Is(err, strconv.ErrSyntax) {
		return "", errNotWhole
	}
	n := yang.Number{Value: magnitude, Negative: negative && magnitude != 0}
	if err != nil || !within(t.Range, n) {
		return "", fmt.Errorf("is out of range: %s", rangeText(t.Range))
	}
	return n.String(), nil
}

func within(ranges yang.YangRange, n yang.Number) bool {
	return len(ranges) == 0 || slices.ContainsFunc(ranges, func(r yang.YRange) bool { return !n.Less(r.Min) && !r.Max.Less(n) })
}

func rangeText(ranges yang.YangRange) string {
	return strings.NewReplacer("..", " to ", "|", ", or ").Replace(ranges.String())
}

// illegal reports whether no string may hold the character (RFC 7950 §9.4).
func illegal(r rune) bool {
	return r < ' ' && r != '\t' && r != '\n' && r != '\r' || r == 0xfffe || r == 0xffff
}

func (t *leafType) canonicalString(text string) (string, error) {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, illegal) {
		return "", errors.New("holds a control character, or is not UTF-8")
	}
	if n := utf8.RuneCountInString(text); !within(t.Length, yang.FromInt(int64(n))) {
		return "", fmt.Errorf("has %d characters, and must have %s", n, rangeText(t.Length))
	}
	words, known := described[t.Name]
	if known {
		text = strings.ToLower(text)
	} else {
		words = "a valid " + t.Name
	}
	for _, pattern := range t.patterns {
		if !pattern.MatchString(text) {
			return "", errors.New("is not " + words)
		}
	}
	return text, nil
}

var (
	// timePattern is narrower than what package time accepts, as ietf-yang-types is.
	timePattern = regexp.MustCompile(`T\d\d:\d\d:\d\d(\.\d+)?(Z|[-+]((0\d|1[0-3]):[0-5]\d|14:00))$`)
	// bareOffset is a zone as strftime's %z writes it.
	bareOffset = regexp.MustCompile(`([-+]\d\d)(\d\d)$`)
)

func canonicalTime(text string) (string, error) {
	text = strings.Replace(strings.ToUpper(text), " ", "T", 1)
	text = bareOffset.ReplaceAllString(text, "$1:$2")
	if _, err := time.Parse(time.RFC3339, text); err != nil || !timePattern.MatchString(text) {
		return "", errors.New("is not a time with a zone, such as 2030-01-31T12:00:00Z")
	}
	return text, nil
}

// newLeaf makes a leaf, or a leaf-list's item, from text.
func (d *def) newLeaf(text string) (*Node, error) {
	value, err := d.typ.canonical(text)
	switch {
	case err == nil:
		return &Node{d, strings.Clone(value), nothing}, nil // The text may be part of a large one.
	case d.secret:
		return nil, fmt.Errorf("the secret %w", err)
	}
	return nil, fmt.Errorf("%.80q %w", text, err)
}
