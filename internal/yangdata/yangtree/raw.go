package yangtree

// maxDepth is several times the depth of any model.
const maxDepth = 64

type rawKind uint8

const (
	rawNull rawKind = iota
	rawScalar
	rawObject
	rawArray
)

// raw is a JSON or YAML value that has not met the schema yet.
type raw struct {
	kind rawKind
	line int
	// name is set on the members of an object.
	name  string
	text  string
	parts []raw
}

// lineError is a fault in the syntax of a file.
type lineError struct {
	line int
	msg  string
}

func (e *lineError) Error() string { return e.msg }
