package gnmiwire

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"

	"github.com/openconfig/gnmi/proto/gnmi"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// ErrEncoding is wrapped by the error for a value in an encoding that we lack.
var ErrEncoding = errors.New("the value's encoding is not supported: use JSON, JSON_IETF or a scalar")

// EncodeValue returns a node in JSON, JSON_IETF or PROTO. PROTO has only scalars
// and arrays of them, so any other node, such as a list without keys, comes as
// JSON_IETF there.
func EncodeValue(n *yangtree.Node, encoding gnmi.Encoding) *gnmi.TypedValue {
	switch {
	case encoding == gnmi.Encoding_JSON:
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: n.JSON(false)}}
	case encoding == gnmi.Encoding_PROTO && n.IsLeaf():
		return encodeScalar(n)
	case encoding == gnmi.Encoding_PROTO && n.Items() != nil:
		array := new(gnmi.ScalarArray)
		for _, item := range n.Items() {
			array.Element = append(array.Element, encodeScalar(item))
		}
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_LeaflistVal{LeaflistVal: array}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonIetfVal{JsonIetfVal: n.JSON(true)}}
}

func encodeScalar(leaf *yangtree.Node) *gnmi.TypedValue {
	switch v := leaf.Scalar().(type) {
	case bool:
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_BoolVal{BoolVal: v}}
	case int64:
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_IntVal{IntVal: v}}
	case uint64:
		return &gnmi.TypedValue{Value: &gnmi.TypedValue_UintVal{UintVal: v}}
	}
	return &gnmi.TypedValue{Value: &gnmi.TypedValue_StringVal{StringVal: leaf.Value()}}
}

// DecodeValue returns the node that a value gives for a path. The value must not change afterwards.
func DecodeValue(s *yangtree.Schema, at yangtree.Path, value *gnmi.TypedValue) (*yangtree.Node, error) {
	scalars := []*gnmi.TypedValue{value}
	switch v := value.GetValue().(type) {
	case *gnmi.TypedValue_JsonVal:
		return decodeJSON(s, at, v.JsonVal)
	case *gnmi.TypedValue_JsonIetfVal:
		return decodeJSON(s, at, v.JsonIetfVal)
	case *gnmi.TypedValue_LeaflistVal:
		scalars = v.LeaflistVal.GetElement()
	}
	texts := make([]string, len(scalars))
	for i, scalar := range scalars {
		var err error
		if texts[i], err = scalarText(at, scalar); err != nil {
			return nil, err
		}
	}
	return s.ParseValues(at, texts...)
}

func decodeJSON(s *yangtree.Schema, at yangtree.Path, data []byte) (*yangtree.Node, error) {
	if string(bytes.TrimSpace(data)) == "null" {
		return nil, noValue(at)
	}
	return s.ParseKeptJSON(at, data)
}

func scalarText(at yangtree.Path, value *gnmi.TypedValue) (string, error) {
	switch v := value.GetValue().(type) {
	case nil:
		return "", noValue(at)
	case *gnmi.TypedValue_StringVal:
		return v.StringVal, nil
	case *gnmi.TypedValue_BoolVal:
		return strconv.FormatBool(v.BoolVal), nil
	case *gnmi.TypedValue_IntVal:
		return strconv.FormatInt(v.IntVal, 10), nil
	case *gnmi.TypedValue_UintVal:
		return strconv.FormatUint(v.UintVal, 10), nil
	case *gnmi.TypedValue_DoubleVal:
		return strconv.FormatFloat(v.DoubleVal, 'f', -1, 64), nil
	}
	return "", fmt.Errorf("%s: %w", at, ErrEncoding)
}

// noValue carries out gNMI §3.4.4: null is not a way to delete.
func noValue(at yangtree.Path) error {
	return yangtree.Errorf(at, "there is no value; to remove something, delete it")
}
