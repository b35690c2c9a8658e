package web

import (
	"encoding/json"
	"net/http"

	"github.com/pathpulse/pathpulse/internal/network"
	"github.com/pathpulse/pathpulse/internal/network/trend"
	"github.com/pathpulse/pathpulse/internal/yangdata/yangtree"
)

// figureFields is all that a browser gets of a path's state when it asks for figures.
var figureFields = fields{"loss": nil, "delay": nil, "size": nil}

// locateFigures returns which path a browser means, and where in the model its figures are. The
// member is a tree's tail, or else empty or one of an LSP's equal-cost paths.
func locateFigures(table, name, member string) (id network.PathID, at yangtree.Path, ok bool) {
	entry := yangtree.MustPath("/network").Child(table, "name", name)
	switch {
	case name == "":
		return id, nil, false
	case table == "links":
		return network.LinkID(name), entry.Child("state"), true
	case table == "pseudowires":
		return network.PseudowireID(name), entry.Child("state"), true
	case table == "trees":
		return network.TailID(name, member), entry.Child("tails", "node", member).Child("state"), true
	case table == "lsps" && member == "":
		return network.LSPID(name), entry.Child("state"), true
	case table == "lsps":
		return network.LSPID(member), entry.Child("paths", "name", member), true
	}
	return id, nil, false
}

// serveFigures answers with the loss, delay and size of one link or path, and their last hour. They
// change all the time, so the page asks for those that it shows, and the stream has none.
func (s *server) serveFigures(w http.ResponseWriter, r *http.Request) {
	if isFromAnotherSite(r) {
		http.Error(w, "only the page itself may ask for figures", http.StatusForbidden)
		return
	}
	query := r.URL.Query()
	id, at, ok := locateFigures(query.Get("table"), query.Get("name"), query.Get("member"))
	if !ok {
		http.Error(w, "figures need a name, and a table: links, lsps, pseudowires or trees", http.StatusBadRequest)
		return
	}
	done, err := s.Budget.Build(r.Context(), userOf(r))
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	state, err := s.Store.Read(r.Context(), at, yangtree.StateOnly)
	done()
	if err != nil {
		http.Error(w, err.Error(), http.StatusServiceUnavailable)
		return
	}
	answer := figureFields.object(state.At(at))
	answer["step"] = trend.Step.Milliseconds()
	if s.Trend != nil {
		if points := s.Trend(id); len(points) > 0 {
			answer["trend"] = points
		}
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(answer) // A browser that left wants no answer.
}
