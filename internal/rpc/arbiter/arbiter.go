// Package arbiter is the target's side of gNMI master arbitration. It keeps the
// highest election id of each role on disk, so that a restart lets no deposed master back in.
package arbiter

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/big"
	"os"
	"path/filepath"
	"sync"

	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/pathpulse/pathpulse/internal/host/atomicfile"
	"github.com/pathpulse/pathpulse/internal/host/formatfile"
)

const (
	format                  = 1
	maxRoles, maxRoleLength = 16, 128
)

type electionID struct {
	High uint64 `json:"high,string"`
	Low  uint64 `json:"low,string"`
}

func (id electionID) compare(other electionID) int {
	return cmp.Or(cmp.Compare(id.High, other.High), cmp.Compare(id.Low, other.Low))
}

func (id electionID) String() string {
	n := new(big.Int).SetUint64(id.High)
	return n.Lsh(n, 64).Or(n, new(big.Int).SetUint64(id.Low)).String()
}

type stored struct {
	Format int                   `json:"format"`
	Roles  map[string]electionID `json:"roles"`
}

// Arbiter is safe for concurrent use.
type Arbiter struct {
	file string

	mu    sync.Mutex
	roles map[string]electionID
	// holders has the senders of those ids, as far as they came since the start.
	holders map[string]string
}

// Open reads the election ids in a state directory. A file that is damaged, or is from a
// newer release, is refused and left as it is.
func Open(stateDir string) (*Arbiter, error) {
	a := &Arbiter{file: filepath.Join(stateDir, "masters.json"), roles: map[string]electionID{}, holders: map[string]string{}}
	data, err := os.ReadFile(a.file)
	if errors.Is(err, fs.ErrNotExist) {
		return a, nil
	} else if err != nil {
		return nil, err
	}
	var s stored
	switch err := json.Unmarshal(data, &s); {
	case s.Format > format:
		return nil, formatfile.Newer(a.file, s.Format, format)
	case err != nil || s.Format < 1:
		return nil, fmt.Errorf("%s is damaged; remove it, and the controller in charge will claim the agent again", a.file)
	}
	maps.Copy(a.roles, s.Roles)
	return a, nil
}

// Admit lets a Set in unless its role has a later master. No other is admitted until done is
// called. The error is a gRPC status, and that of a deposed master has the winning claim as a detail.
// The sender is from Sender, or is empty if that is not known.
func (a *Arbiter) Admit(sender string, claim *gnmi_ext.MasterArbitration) (done func(), err error) {
	a.mu.Lock()
	if err := a.judge(sender, claim); err != nil {
		a.mu.Unlock()
		return nil, err
	}
	return a.mu.Unlock, nil
}

func (a *Arbiter) judge(sender string, claim *gnmi_ext.MasterArbitration) error {
	role, id := claim.GetRole().GetId(), electionID{claim.GetElectionId().GetHigh(), claim.GetElectionId().GetLow()}
	switch highest, known := a.roles[role]; {
	case claim.GetElectionId() == nil:
		return status.Error(codes.InvalidArgument, "master arbitration needs an election_id")
	case len(role) > maxRoleLength:
		return status.Errorf(codes.InvalidArgument, "a role's id has %d octets, and may have %d", len(role), maxRoleLength)
	case !known && len(a.roles) >= maxRoles:
		return status.Errorf(codes.ResourceExhausted, "%d roles have a master already, and no more may", maxRoles)
	case id.compare(highest) < 0:
		refusal, _ := status.Newf(codes.PermissionDenied, "election id %v has been deposed by %v", id, highest).WithDetails( // Only OK takes none.
			&gnmi_ext.MasterArbitration{Role: claim.GetRole(), ElectionId: &gnmi_ext.Uint128{High: highest.High, Low: highest.Low}})
		if holder := a.holders[role]; holder != "" {
			refusal, _ = refusal.WithDetails(holderDetail(holder))
		}
		return refusal.Err()
	case known && id == highest:
		return nil
	}
	roles := maps.Clone(a.roles)
	roles[role] = id
	data, err := json.Marshal(stored{format, roles})
	if err == nil {
		err = atomicfile.Write(a.file, data, 0o600)
	}
	if err != nil {
		return status.Errorf(codes.Aborted, "storing the election id: %v", err)
	}
	a.roles, a.holders[role] = roles, sender
	return nil
}
