package northbound

import (
	"errors"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

const (
	// These are the memory of a decoded message, map entry and other field, with what a
	// handler makes of each.
	perMessage, perMapEntry, perField = 256, 512, 32
	// maxNesting is several times the depth of any request.
	maxNesting = 32
	// sharedFrom is the size from which a field is not copied out of its request.
	sharedFrom = 256 << 10
)

var errNesting = errors.New("its messages are nested too deep")

// field is one field of an encoded message.
type field struct {
	// described is nil for a field that the message does not have, or one without a length.
	described protoreflect.FieldDescriptor
	// whole is the field with its tag, and value what follows its length.
	whole, value []byte
}

func nextField(data []byte, of protoreflect.MessageDescriptor) (field, error) {
	number, wireType, size := protowire.ConsumeField(data)
	if size < 0 {
		return field{}, protowire.ParseError(size)
	}
	f := field{whole: data[:size]}
	if wireType == protowire.BytesType {
		_, _, tagSize := protowire.ConsumeTag(data)
		f.value, _ = protowire.ConsumeBytes(data[tagSize:])
		f.described = of.Fields().ByNumber(number)
	}
	return f, nil
}

// decodedCost returns about the most memory that a request takes once it is decoded, and its
// values are parsed. It allocates nothing: two octets on the wire can become a hundred.
func decodedCost(data []byte, of protoreflect.MessageDescriptor, depth int) (cost int, err error) {
	if depth > maxNesting {
		return 0, errNesting
	}
	for len(data) > 0 {
		f, err := nextField(data, of)
		if err != nil {
			return 0, err
		}
		data = data[len(f.whole):]
		switch {
		case f.described == nil:
			cost += 2 * len(f.whole)
		case f.described.IsMap():
			cost += perMapEntry + len(f.value)
		case f.described.Kind() == protoreflect.MessageKind:
			inner, err := decodedCost(f.value, f.described.Message(), depth+1)
			if err != nil {
				return 0, err
			}
			cost += perMessage + inner
		case f.described.Kind() == protoreflect.BytesKind: // All that we read of these is JSON.
			cost += perField + len(f.value) + yangtree.JSONFootprint(f.value)
		default:
			cost += perField + len(f.value)
		}
	}
	return cost, nil
}

// decodeSharing is proto.Unmarshal, but that large values go on pointing into data.
func decodeSharing(data []byte, into protoreflect.Message) error {
	merge := proto.UnmarshalOptions{Merge: true}
	if len(data) < sharedFrom {
		return merge.Unmarshal(data, into.Interface())
	}
	for len(data) > 0 {
		f, err := nextField(data, into.Descriptor())
		if err != nil {
			return err
		}
		data = data[len(f.whole):]
		switch d := f.described; {
		case d == nil || d.IsMap() || len(f.value) < sharedFrom:
			err = merge.Unmarshal(f.whole, into.Interface())
		case d.Kind() == protoreflect.MessageKind && d.IsList():
			err = decodeSharing(f.value, into.Mutable(d).List().AppendMutable().Message())
		case d.Kind() == protoreflect.MessageKind:
			err = decodeSharing(f.value, into.Mutable(d).Message())
		case d.Kind() == protoreflect.BytesKind && !d.IsList():
			into.Set(d, protoreflect.ValueOfBytes(f.value))
		default:
			err = merge.Unmarshal(f.whole, into.Interface())
		}
		if err != nil {
			return err
		}
	}
	return nil
}
