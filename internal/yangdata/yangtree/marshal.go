package yangtree

import (
	"encoding/json"
	"fmt"
	"slices"
)

// storedEdit is the form in which edits are kept on disk. It is promised for good.
type storedEdit struct {
	Op    string          `json:"op"`
	Path  string          `json:"path"`
	Value json.RawMessage `json:"value,omitempty"`
}

// MarshalEdits encodes edits for storage, secrets included, on one line.
func MarshalEdits(edits []Edit) ([]byte, error) {
	stored := make([]storedEdit, len(edits))
	for i, e := range edits {
		stored[i] = storedEdit{Op: e.Op.String(), Path: e.Path.String()}
		if e.Value != nil {
			stored[i].Value = e.Value.JSON(false)
		}
	}
	return json.Marshal(stored)
}

// UnmarshalEdits reads what MarshalEdits wrote.
func (s *Schema) UnmarshalEdits(data []byte) ([]Edit, error) {
	var stored []storedEdit
	if err := json.Unmarshal(data, &stored); err != nil {
		return nil, err
	}
	edits := make([]Edit, len(stored))
	for i, e := range stored {
		op := slices.Index(opNames, e.Op)
		if op < 0 {
			return nil, fmt.Errorf("%q is no kind of edit", e.Op)
		}
		path, err := ParsePath(e.Path)
		if edits[i] = (Edit{Op: Op(op), Path: path}); err == nil && e.Value != nil {
			edits[i].Value, err = s.ParseJSON(path, e.Value)
		}
		if err != nil {
			return nil, err
		}
	}
	return edits, nil
}
