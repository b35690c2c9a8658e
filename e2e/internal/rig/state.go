package rig

// Session is an entry of /sessions, as an outside script would read it.
type Session struct {
	Node, Kind, Name      string
	State, Reason, Detail string
	LastChange            string `json:"last-change"`
	DownCount             int    `json:"down-count"`
	Diagnostic            string
	RemoteState           string `json:"remote-state"`
	RemoteDiagnostic      string `json:"remote-diagnostic"`
	LocalDiscriminator    uint32 `json:"local-discriminator"`
	RemoteDiscriminator   uint32 `json:"remote-discriminator"`
	LocalAddress          string `json:"local-address"`
	RemoteAddress         string `json:"remote-address"`
	SourcePort            int    `json:"source-port"`
	ArrivalTTL            uint8  `json:"arrival-ttl"`
	Interface             string
	NextHop               string `json:"next-hop"`
	FEC, Labels, Binding  string
	Authentication        string
	PacketPath            string `json:"packet-path"`
	PacketPathDetail      string `json:"packet-path-detail"`
	Timers                Timers
	Verification          Verification
	Counters              Counters
	LostPackets           *int `json:"lost-packets"`
	Delay                 Delay
	Size                  struct{ Expected, Largest int }
	Reverse               struct{ Path, Status, Detail string }
	Pseudowire            struct {
		Defect, Circuit string
		Bandwidth       int
	}
	Multipoint struct{ Notification, Answers string }
}

// Timers are a session's negotiated timers, in microseconds.
type Timers struct {
	Tx               int `json:"negotiated-tx-interval"`
	Rx               int `json:"negotiated-rx-interval"`
	RemoteMultiplier int `json:"remote-multiplier"`
	Detection        int `json:"detection-time"`
}

// Delay is what a session's probes have found, in microseconds.
type Delay struct {
	RoundTrip       *int `json:"round-trip"`
	ForwardChange   int  `json:"forward-change"`
	ReturnChange    int  `json:"return-change"`
	Forward, Return *int
}

// Verification is LSP Ping's last verdict.
type Verification struct {
	Result     string
	ReturnCode int `json:"return-code"`
	Responder  string
}

// Counters count a session's packets.
type Counters struct {
	Received, Sent, Dropped int
	SendFailures            int `json:"send-failures"`
}

// AgentState is /agent.
type AgentState struct {
	Name           string
	BootID         string `json:"boot-id"`
	ConfigRevision int    `json:"config-revision"`
	Stalls         struct{ Count, Longest int }
	Load           struct {
		Overloaded               bool
		Percent, Slowed, Refused int
	}
	PacketPaths struct{ Kernel, Sockets int } `json:"packet-paths"`
	Reflector   struct {
		Answered           int
		AnsweredInKernel   int `json:"answered-in-kernel"`
		InitiatorsInKernel int `json:"initiators-in-kernel"`
	}
	Drops []struct {
		Reason string
		Count  int
	}
	EchoRequests []struct {
		ReturnCode int `json:"return-code"`
		Count      int
	} `json:"echo-requests"`
}

// Dropped returns how many packets were dropped for a reason.
func (a AgentState) Dropped(reason string) int {
	for _, drops := range a.Drops {
		if drops.Reason == reason {
			return drops.Count
		}
	}
	return 0
}

// Judged returns how many echo requests earned a return code.
func (a AgentState) Judged(code int) int {
	for _, requests := range a.EchoRequests {
		if requests.ReturnCode == code {
			return requests.Count
		}
	}
	return 0
}
