package yangtree

import (
	"errors"
	"fmt"
)

// Text returns a file's content as UTF-8, in whichever way an editor saved it.
func (f File) Text() ([]byte, error) {
	text, err := toUTF8(f.Data)
	if e, ok := errors.AsType[*lineError](err); ok {
		return nil, fmt.Errorf("%s (%s:%d)", e.msg, f.Name, e.line)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", f.Name, err)
	}
	return text, nil
}
