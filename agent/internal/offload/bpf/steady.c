// The kernel's part of a steady BFD session: a frame to repeat, and a frame to expect.
// It parses no BFD and changes no state. It steps a number in the one, and counts those that are
// missing in the other. For S-BFD's reflector it sends the one in answer to the other.
// layout_linux.go mirrors the structs.
//
// It must load on Debian's kernel, whose verifier is older than a build machine's. So each size
// and index is bounded where it is used, by a mask or by within.

#include <linux/bpf.h>
#include <linux/errno.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

char program_license[] SEC("license") = "Apache-2.0";

#define MILLISECOND 1000000ULL

enum limit {
	PAGES = 128,
	PAGE_SLOTS = 1024,
	// BLOCK slots are looked at in one step of a scan.
	BLOCK = 64,
	// LANES is the number of EtherTypes that frames are sent with.
	LANES = 3,
	// Waiting for a slot's memory costs more than sending its frame, and the processor can
	// wait for many at once. So at least BATCH are gathered, and fetched together.
	BATCH = 32,
	MAX_BATCH = 128,
	BUCKETS = 1 << 15,
	BUCKET_ENTRIES = 16,
	SLOT_BITS = 17,
	RUNAWAY = 32,
	MAX_IN = 160,
	MAX_OUT = 224,
	// A frame from a tunnel may still have its outer headers before it.
	MAX_LINK_HEADER = 64,
	LONG_KEY = 40,
	SHORT_KEY = 32,
	ALIAS_KEY = 20,
	// This is a power of two that holds any packet.
	PACKET_ROOM = 64,
	// These are the sizes of a BFD packet without authentication and with the longest, and of what
	// numbering adds to a frame.
	MIN_PACKET = 24,
	MAX_PACKET = 52,
	NULL_SIZE = 8,
	TRAILER_SIZE = 12,
	// An IP header begins before MAX_IP_AT, and an ACH in one of the first MAX_ACH_WORD words.
	MAX_IP_AT = 64,
	MAX_ACH_WORD = 6,
	// These are those of package loss.
	WINDOW = 64,
	REACH = 1024,
	STALE_SPAN = 1 << 16,
	// This is that of package frame.
	ANSWER_BURST = 4,
};

// A tick that is this late shows that the machine stood still.
#define STALL (20 * MILLISECOND)
#define LONGEST_STALL_GRACE (1000 * MILLISECOND)

// The bits of a slot's state. A program works on an ARMED slot while it holds SENDING or
// RECEIVING. The agent writes to one only after it has cleared ARMED and seen both free.
// PASSING asks that the next frame to be expected go on to the stack as well.
enum state { ARMED = 1, LAPSED = 2, SENDING = 4, RECEIVING = 8, PASSING = 16 };

// This is what a queue says when it has taken a frame and dropped an older one.
#define NET_XMIT_CN 2

enum flag {
	// The frame to expect has an IP header at ip_at.
	IPV4 = 1,
	IPV6 = 2,
	// It has an Ethernet header before it.
	ETHERNET = 4,
	// The data plane may want it too.
	SHARED = 8,
	// It is labelled.
	LABELLED = 16,
	// The slot sends once for each such frame, and at no other time.
	ANSWERS = 32,
	// It is labelled, and has the multicast EtherType.
	MULTICAST = 64,
};

// This is how a NULL authentication section begins, and how a trailer does.
#define NULL_START 0x0608
#define TRAILER_START 0x70710008
// A NULL section flips these bits of a packet's first word: the A bit, and some of its Length.
#define NULL_BITS (0x04 << 16 | (MIN_PACKET ^ (MIN_PACKET + NULL_SIZE)))

// Package loss describes these.
struct counts {
	__u32 received, lost, outage, local;
};

struct tally {
	__u64 seen, outages, locals, at;
	__u32 top;
	struct counts counts;
};

// A frame's number is at at, unless that is zero. The checksum that follows it is at checksum_at,
// unless that is. A slot holds the frame with the number zero.
struct place {
	__u8 at, checksum_at;
};

// Package frame describes this.
struct shape {
	__u16 packet_at, packet_size, plain_size, added;
};

// Times are nanoseconds of CLOCK_MONOTONIC.
struct slot {
	__u32 state;
	__u8 flags, ip_at, in_size, out_size;
	__u64 heard, detection_time, sent_at;
	// The wait between two frames is gap microseconds, and up to spread more.
	__u32 gap, spread;
	__u32 in_ifindex, out_ifindex;
	__u32 received, sent, failed;
	// This has the count of frames in a row that were not sent, above the last one's errno.
	__u32 failure;
	struct tally tally;
	// This is the number of the last frame that was sent.
	__u32 number;
	struct place in_number, out_number;
	__u64 in[MAX_IN / 8];
	__u8 out[MAX_OUT];
	struct shape shape;
	// This is when the frames that it has answered would have been through, at one in each gap.
	__u64 paced_until;
	// This keeps each slot at the start of a cache line.
	__u8 unused[48];
};

// The times to send stand apart, so that a scan reads little. Zero is never.
struct page {
	__u64 due[PAGE_SLOTS];
	struct slot slots[PAGE_SLOTS];
};

// This puts the type into the object, for the test that compares it with Go's.
const struct page *page_type __attribute__((unused));

// A lane is the pages whose frames have one EtherType.
struct lane {
	__u32 blocks, ether_type;
	__u8 pages[PAGES];
	// The rest is the scan's own.
	__u32 round, cursor, left, gathered;
	__u32 batch[MAX_BATCH];
};

struct clock {
	__u64 lease_until, ticked_at, stall_grace_until;
	// A frame sent on tick_ifindex waits for its turn and runs tick. One sent on
	// tock_ifindex runs transmit at once.
	__u32 tick_ifindex, tock_ifindex;
	__u32 taken_mark;
	// This counts the ticks that came hard on each other. At RUNAWAY the qdisc must be gone, and
	// the clock stands until the agent has put that back. Else it would choke the machine.
	__u32 hurried;
	struct lane lanes[LANES];
};

// While size is set, the agent is sending a frame through the stack. This is that frame as
// pp_transmit would send it. It has a link header only on Ethernet.
struct witness {
	__u32 size, ifindex;
	__u64 frame[MAX_OUT / 8];
};

// The end of a frame finds its slot: it has the discriminators, or a digest of them. For a numbered
// frame without IP the start does. An entry is that key's hash, with the slot's number in place of its lowest bits. The
// kernel's own hash map would cost a further wait for memory.
// A slot has a second entry, its alias, for a key that stays the same however the frame is numbered.
struct index {
	__u64 buckets[BUCKETS][BUCKET_ENTRIES];
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct clock);
} pp_clock SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct witness);
} pp_witnessed SEC(".maps");

struct page_map {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct page));
};

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY_OF_MAPS);
	__uint(max_entries, PAGES);
	__type(key, __u32);
	__array(values, struct page_map);
} pp_pages SEC(".maps");

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__uint(map_flags, BPF_F_MMAPABLE);
	__uint(max_entries, 1);
	__type(key, __u32);
	__type(value, struct index);
} pp_index SEC(".maps");

// within tests a variable against each of its bounds in turn. Left to itself, clang folds the two
// tests into one of a copy, from which only the newest verifiers learn anything about the variable.
#define within(variable, least, most)                 \
	({                                            \
		int inside = 0;                       \
		barrier_var(variable);                \
		if (variable >= (least)) {            \
			barrier_var(variable);        \
			inside = variable <= (most);  \
		}                                     \
		inside;                               \
	})

static __always_inline void *only(void *map)
{
	__u32 first = 0;
	return bpf_map_lookup_elem(map, &first);
}

static __always_inline struct page *find_page(__u32 number)
{
	void *map = bpf_map_lookup_elem(&pp_pages, &number);
	return map ? only(map) : 0;
}

// warm starts to fetch memory. eBPF has no instruction for just that.
static __always_inline void warm(void *at)
{
	(void)*(volatile __u8 *)at;
}

static __always_inline void unlock(struct slot *slot, enum state bit)
{
	__sync_fetch_and_and(&slot->state, ~bit);
}

// stood_still reports whether the machine has just been held up.
static __always_inline int stood_still(struct clock *clock, __u64 now)
{
	return now < clock->stall_grace_until || now > clock->ticked_at + STALL;
}

// lapsed reports whether the detection time has run out. If the machine stood still, the
// peer may have too, and gets as long again to be heard.
static __always_inline int lapsed(struct slot *slot, struct clock *clock, __u64 now)
{
	__u64 deadline = slot->heard + slot->detection_time;
	if (!slot->in_size || now < deadline)
		return 0;
	return !stood_still(clock, now) || now > deadline + 2 * LONGEST_STALL_GRACE;
}

// lock takes a bit of a slot that is armed. One that has lapsed stays silent for good, so its
// time to send, if that is given, becomes never.
static __always_inline int lock(struct slot *slot, enum state bit, struct clock *clock, __u64 now, __u64 *due)
{
	__u32 before = __sync_fetch_and_or(&slot->state, bit);
	if (before & bit)
		return 0;
	if (before & ARMED) {
		if (!(before & LAPSED) && !lapsed(slot, clock, now))
			return 1;
		__sync_fetch_and_or(&slot->state, LAPSED);
		if (due)
			*due = 0;
	}
	unlock(slot, bit);
	return 0;
}

// checksum_with returns the checksum of a frame that has a number at an offset, given that with zero there.
static __always_inline __u16 checksum_with(const __u8 *with_zero, __u64 number, __u64 at)
{
	__u64 sum = 0xffff - (with_zero[0] << 8 | with_zero[1]) + (number << (at & 1) * 8);
	return 0xffff - sum % 0xffff;
}

// take_number reads a frame's number, and makes the frame as it would be with zero. It fails if
// the checksum is not the one for that number.
static __always_inline int take_number(__u8 *frame, struct slot *slot, __u32 *number)
{
	__u64 at = slot->in_number.at, checksum_at = slot->in_number.checksum_at;
	if (!within(at, 1, MAX_IN - 4))
		return 1;
	__u8 *octets = frame + at;
	*number = octets[0] << 24 | octets[1] << 16 | octets[2] << 8 | octets[3];
	octets[0] = octets[1] = octets[2] = octets[3] = 0;
	if (!within(checksum_at, 1, MAX_IN - 2))
		return 1;
	__u8 *got = frame + checksum_at, *with_zero = (__u8 *)slot->in + checksum_at;
	if ((got[0] << 8 | got[1]) != checksum_with(with_zero, *number, at))
		return 0;
	got[0] = with_zero[0];
	got[1] = with_zero[1];
	return 1;
}

// note is Tally.Note of package loss.
static __always_inline void note(struct slot *slot, __u32 number, struct clock *clock, __u64 now)
{
	struct tally *t = &slot->tally;
	__u32 ahead = number - t->top, behind = t->top - number;
	int silent = (__s64)(now - t->at) >= (__s64)slot->detection_time;
	if (t->seen && behind < WINDOW) {
		if (t->seen >> behind & 1)
			return;
		t->seen |= 1ULL << behind;
		t->counts.lost--;
		t->counts.outage -= t->outages >> behind & 1;
		t->counts.local -= t->locals >> behind & 1;
		t->counts.received++;
		return;
	}
	if (t->seen && ahead <= REACH) {
		__u64 step = ahead < WINDOW ? 1ULL << ahead : 0; // To multiply by it shifts.
		t->seen = t->seen * step | 1;
		t->outages *= step;
		t->locals *= step;
		if (ahead > 1 && stood_still(clock, now)) {
			t->counts.local += ahead - 1;
			t->locals |= step - 2;
		} else if (silent) {
			t->counts.outage += ahead - 1;
			t->outages |= step - 2;
		}
		t->counts.lost += ahead - 1;
	} else if (!number || (t->seen && behind < STALE_SPAN && !silent)) {
		return;
	} else {
		t->seen = ~0ULL;
		t->outages = t->locals = 0;
	}
	t->top = number;
	t->at = now;
	t->counts.received++;
}

// arrives_as_expected reports whether a frame has the interface and the protocol of a slot's.
static __always_inline int arrives_as_expected(struct __sk_buff *skb, struct slot *slot)
{
	__u32 protocol = slot->flags & LABELLED ? ETH_P_MPLS_UC : slot->flags & IPV4 ? ETH_P_IP : ETH_P_IPV6;
	if (slot->flags & MULTICAST)
		protocol = ETH_P_MPLS_MC;
	return skb->ifindex == slot->in_ifindex && skb->protocol == bpf_htons(protocol);
}

static __always_inline int is_labelled(struct __sk_buff *skb)
{
	return skb->protocol == bpf_htons(ETH_P_MPLS_UC) || skb->protocol == bpf_htons(ETH_P_MPLS_MC);
}

// expected reports whether a frame is the one that the agent last accepted. It may differ
// only in its number, and in what the agent does not look at: an IPv4 ID, with a checksum to
// match, or an IPv6 traffic class and flow label.
static __always_inline int expected(struct __sk_buff *skb, struct slot *slot, __u32 *number)
{
	__u64 frame[MAX_IN / 8] = {};
	__u64 size = slot->in_size, at = slot->ip_at & (MAX_IP_AT - 4);
	__u32 flags = slot->flags, link = flags & ETHERNET ? ETH_HLEN : skb->len - size;

	if (skb->len != link + size || !arrives_as_expected(skb, slot))
		return 0;
	// The bounds come last, since to compare a sum makes an older verifier forget them.
	if (!within(size, SHORT_KEY, MAX_IN) || bpf_skb_load_bytes(skb, link, frame, size))
		return 0;
	__u64 start = frame[0]; // A tunnel's header has no one size, so see that the frame begins here.
	if (!(flags & ETHERNET) && (bpf_skb_load_bytes_relative(skb, 0, &start, sizeof(start), BPF_HDR_START_NET) || start != frame[0]))
		return 0;

	barrier_var(at);
	__u16 *got = (void *)frame + at, *want = (void *)slot->in + at;
	if (flags & IPV4) {
		enum { ID = 2, CHECKSUM = 5 };
		if (((__u32)got[ID] + got[CHECKSUM]) % 0xffff != ((__u32)want[ID] + want[CHECKSUM]) % 0xffff)
			return 0;
		got[ID] = want[ID];
		got[CHECKSUM] = want[CHECKSUM];
	} else if (flags & IPV6) {
		if ((got[0] ^ want[0]) & bpf_htons(0xf000))
			return 0;
		got[0] = want[0];
		got[1] = want[1];
	}
	if (!take_number((__u8 *)frame, slot, number))
		return 0;

	__u64 difference = 0;
	for (int i = 0; i < MAX_IN / 8 && i * 8 < size; i++)
		difference |= frame[i] ^ slot->in[i];
	return !difference;
}

static __always_inline __u64 hash_of(const __u64 *key)
{
	__u64 hash = 0;
	for (int i = 0; i < LONG_KEY / 8; i++) {
		hash = (hash ^ key[i]) * 0x9e3779b97f4a7c15;
		hash ^= hash >> 32;
	}
	return hash;
}

// look_up returns the number of the only slot that a key's hash may stand for, or -1. It and the
// next five are global so that the verifier reads them once.
__noinline int look_up(__u64 hash)
{
	struct index *index = only(&pp_index);
	if (!index)
		return -1;
	__u64 *bucket = index->buckets[hash % BUCKETS];
	hash |= 1ULL << 63; // No entry is zero.
	for (int i = 0; i < BUCKET_ENTRIES; i++)
		if (!((bucket[i] ^ hash) >> SLOT_BITS))
			return bucket[i] % (1 << SLOT_BITS);
	return -1;
}

// look_up_end leaves out a number that ends the frame, and where a UDP checksum may then be.
__noinline int look_up_end(struct __sk_buff *skb)
{
	union {
		__u64 all[LONG_KEY / 8];
		__u32 words[LONG_KEY / 4];
	} end = {};
	if (skb->len >= ETH_HLEN + LONG_KEY || !is_labelled(skb))
		bpf_skb_load_bytes(skb, skb->len - LONG_KEY, &end, LONG_KEY);
	else
		bpf_skb_load_bytes(skb, skb->len - SHORT_KEY, &end, SHORT_KEY);
	if (bpf_ntohl(end.words[8]) >> 16 == NULL_START || end.words[7] == bpf_htonl(TRAILER_START)) {
		end.all[0] = 0;
		end.words[9] = 0;
	}
	return look_up(hash_of(end.all));
}

// look_up_start is for a frame that has an ACH. A TLV or a link's padding may follow its number.
__noinline int look_up_start(struct __sk_buff *skb)
{
	union {
		__u64 all[LONG_KEY / 8];
		__u8 words[LONG_KEY / 4][4];
	} start = {};
	if (bpf_skb_load_bytes_relative(skb, 0, &start, SHORT_KEY, BPF_HDR_START_NET))
		return -1;
#pragma unroll
	for (int i = 1; i < MAX_ACH_WORD; i++)
		if (start.words[i - 1][2] & 1) // It is the bottom of the stack.
			return start.words[i][0] >> 4 == 1 ? look_up(hash_of(start.all)) : -1;
	return -1;
}

// look_up_alias_at_end goes by the last octets that a frame would have without its number.
__noinline int look_up_alias_at_end(struct __sk_buff *skb)
{
	__u64 key[LONG_KEY / 8] = {};
	__u32 last[TRAILER_SIZE / 4] = {}, end = skb->len;
	bpf_skb_load_bytes(skb, end - TRAILER_SIZE, last, TRAILER_SIZE);
	if (last[0] == bpf_htonl(TRAILER_START))
		end -= TRAILER_SIZE;
	else if (bpf_ntohl(last[1]) >> 16 == NULL_START)
		end -= NULL_SIZE;
	if (bpf_skb_load_bytes(skb, end - ALIAS_KEY, key, ALIAS_KEY))
		return -1;
	return look_up(hash_of(key));
}

// look_up_alias_at_start goes by the discriminators and the intervals of a packet that follows an ACH.
__noinline int look_up_alias_at_start(struct __sk_buff *skb)
{
	__u64 key[LONG_KEY / 8] = {};
	__u8 words[MAX_ACH_WORD][4] = {};
	if (bpf_skb_load_bytes_relative(skb, 0, words, sizeof(words), BPF_HDR_START_NET))
		return -1;
	__u32 at = 0;
#pragma unroll
	for (int i = 1; i < MAX_ACH_WORD; i++) {
		if (words[i - 1][2] & 1) { // It is the bottom of the stack.
			at = words[i][0] >> 4 == 1 ? 4 * (i + 1) + MIN_PACKET - ALIAS_KEY : 0;
			break;
		}
	}
	if (!at || bpf_skb_load_bytes_relative(skb, at, key, ALIAS_KEY, BPF_HDR_START_NET))
		return -1;
	return look_up(hash_of(key));
}

// reshaped reports whether a frame has the packet that a slot expects, but is numbered another way: one
// that adds so many octets. The headers before the packet are left to the agent, which gets the frame.
__noinline int reshaped(struct __sk_buff *skb, __u32 index, __u32 added)
{
	struct page *page = find_page(index / PAGE_SLOTS);
	if (!page)
		return 0;
	struct slot *slot = &page->slots[index % PAGE_SLOTS];
	__u64 at = slot->shape.packet_at, size = slot->shape.packet_size;
	__u32 plain_size = slot->shape.plain_size, frame_size = plain_size + added;
	__u32 link = slot->flags & ETHERNET ? ETH_HLEN : skb->len - frame_size;
	int fits = skb->len == link + frame_size || (skb->len == ETH_ZLEN && link + frame_size < ETH_ZLEN);
	if (!fits || link > MAX_LINK_HEADER || added == slot->shape.added || !arrives_as_expected(skb, slot))
		return 0;

	__u32 next = 0;
	bpf_skb_load_bytes(skb, link + plain_size, &next, sizeof(next));
	if ((next == bpf_htonl(TRAILER_START)) != (added == TRAILER_SIZE))
		return 0;
	bpf_skb_load_bytes(skb, link + at + MIN_PACKET, &next, sizeof(next));
	if (added == NULL_SIZE && (size != MIN_PACKET || bpf_ntohl(next) >> 16 != NULL_START))
		return 0;

	union {
		__u32 first;
		__u8 octets[PACKET_ROOM];
	} got = {};
	barrier_var(size);
	if (!size || bpf_skb_load_bytes(skb, link + at, &got, ((size - 1) & (PACKET_ROOM - 1)) + 1))
		return 0;
	if (added == NULL_SIZE || slot->shape.added == NULL_SIZE)
		got.first ^= bpf_htonl(NULL_BITS);
	barrier_var(at);
	__u8 *want = (__u8 *)slot->in + (at & 0xff), difference = 0;
	for (int i = 0; i < MAX_PACKET && i < size; i++)
		difference |= got.octets[i] ^ want[i];
	return !difference;
}

// owed returns how many answers a slot has yet to send.
static __always_inline __u32 owed(struct slot *slot)
{
	return *(volatile __u32 *)&slot->received - slot->sent - slot->failed;
}

// within_pace is Pace.Allow of package quota. It also fails while the clock is behind with the answers.
static __always_inline int within_pace(struct slot *slot, __u64 now)
{
	__u64 gap = 1000ULL * slot->gap;
	if (slot->paced_until >= now + ANSWER_BURST * gap || owed(slot) > ANSWER_BURST)
		return 0;
	slot->paced_until = (slot->paced_until > now ? slot->paced_until : now) + gap;
	return 1;
}

// receive runs on the interfaces that sessions' packets arrive at. It takes those that
// change nothing, and leaves all else to the next program and the stack.
SEC("tcx/ingress")
int pp_receive(struct __sk_buff *skb)
{
	__u32 size = skb->len;
	if (size < SHORT_KEY || size > MAX_LINK_HEADER + MAX_IN || skb->pkt_type >= PACKET_OTHERHOST || skb->vlan_present)
		return TC_ACT_UNSPEC;

	int found = look_up_end(skb);
	if (found < 0 && is_labelled(skb))
		found = look_up_start(skb);
	if (found < 0)
		found = look_up_alias_at_end(skb);
	if (found < 0 && is_labelled(skb))
		found = look_up_alias_at_start(skb);
	if (found < 0)
		return TC_ACT_UNSPEC;

	__u32 index = found;
	struct page *page = find_page(index / PAGE_SLOTS);
	struct clock *clock = only(&pp_clock);
	if (!page || !clock)
		return TC_ACT_UNSPEC;
	struct slot *slot = &page->slots[index % PAGE_SLOTS];
	warm(&slot->state);
	warm(&slot->tally);
	warm(slot->in);
	__u64 now = bpf_ktime_get_ns();
	if (now >= clock->lease_until || !lock(slot, RECEIVING, clock, now, 0))
		return TC_ACT_UNSPEC;

	int verdict = TC_ACT_UNSPEC, shared = slot->flags & SHARED;
	__u32 number = 0;
	int fresh = !(shared && skb->mark);
	int answers = slot->flags & ANSWERS;
	if (fresh && expected(skb, slot, &number) && (!answers || within_pace(slot, now))) {
		if (slot->in_number.at)
			note(slot, number, clock, now);
		slot->received++;
		barrier(); // Whoever sees the frame heard must see it counted too.
		slot->heard = now;
		if (answers) // The next tick sends the answer.
			__sync_lock_test_and_set(&page->due[index % PAGE_SLOTS], now);
		if (slot->state & PASSING)
			__sync_fetch_and_and(&slot->state, ~PASSING);
		else if (shared)
			skb->mark = clock->taken_mark; // The agent's sockets pass it over.
		else
			verdict = TC_ACT_SHOT;
	} else if (fresh && !answers && (reshaped(skb, index, 0) || reshaped(skb, index, NULL_SIZE) || reshaped(skb, index, TRAILER_SIZE))) {
		// The peer is alive, however late the agent learns its new way. A check of the stack
		// is answered too, so frames that the agent refuses or never gets keep nothing up for long.
		slot->heard = now;
		__sync_fetch_and_and(&slot->state, ~PASSING);
	}
	unlock(slot, RECEIVING);
	return verdict;
}

// count_sending takes a negative errno, or the verdict of the interface's queue.
static __always_inline void count_sending(struct slot *slot, int result)
{
	// What the queue or an egress filter drops, the link has lost. The number of a frame that
	// did not get that far is used again.
	if (result >= 0 && slot->out_number.at)
		slot->number++;
	if (!result || result == NET_XMIT_CN) {
		slot->sent++;
		slot->failure = 0;
		return;
	}
	__u8 error = result < 0 ? -result : ENOBUFS;
	slot->failed++;
	slot->failure = ((slot->failure >> 8) + 1) << 8 | error;
}

// witness runs on the interfaces that sessions' packets leave by. If the stack sends just the frame
// that the agent has announced, it says so, and takes the frame: the peer is not due another.
SEC("tcx/egress")
int pp_witness(struct __sk_buff *skb)
{
	if (!skb->sk) // It is forwarded, or a copy from pp_transmit.
		return TC_ACT_UNSPEC;
	struct witness *witness = only(&pp_witnessed);
	if (!witness)
		return TC_ACT_UNSPEC;

	__u64 frame[MAX_OUT / 8] = {};
	__u64 size = witness->size;
	if (!within(size, 1, MAX_OUT) || skb->len != witness->size || skb->ifindex != witness->ifindex)
		return TC_ACT_UNSPEC;
	if (bpf_skb_load_bytes(skb, 0, frame, size))
		return TC_ACT_UNSPEC;
	__u64 difference = 0;
	for (int i = 0; i < MAX_OUT / 8; i++)
		difference |= frame[i] ^ witness->frame[i];
	if (difference)
		return TC_ACT_UNSPEC;

	witness->size = 0;
	return bpf_redirect(0, 0); // To drop it would count as an error of the router's.
}

// put_number gives the packet, which is a slot's frame, the next number.
static __always_inline long put_number(struct __sk_buff *skb, struct slot *slot)
{
	__u64 at = slot->out_number.at, checksum_at = slot->out_number.checksum_at;
	__u32 number = slot->number + 1, octets = bpf_htonl(number);
	long result = bpf_skb_store_bytes(skb, at, &octets, sizeof(octets), 0);
	if (result || !within(checksum_at, 1, MAX_OUT - 2))
		return result;
	__u16 checksum = bpf_htons(checksum_with(slot->out + checksum_at, number, at));
	return bpf_skb_store_bytes(skb, checksum_at, &checksum, sizeof(checksum), 0);
}

// send turns the packet into a slot's frame, and sends a copy.
__noinline int send(struct __sk_buff *skb, __u32 index, __u64 now)
{
	struct page *page = find_page(index / PAGE_SLOTS);
	struct clock *clock = only(&pp_clock);
	if (!page || !clock)
		return 0;
	index %= PAGE_SLOTS;
	struct slot *slot = &page->slots[index];
	if (!lock(slot, SENDING, clock, now, &page->due[index]))
		return 0;

	__u64 size = slot->out_size;
	int answers = slot->flags & ANSWERS, due = page->due[index] - 1 < now;
	if (answers) {
		// A frame that comes from now on is either counted in what is owed, or makes the slot due again.
		__sync_lock_test_and_set(&page->due[index], 0);
		due = owed(slot) > 0;
	}
	if (due && within(size, ETH_HLEN, MAX_OUT)) {
		long result = skb->len != size ? bpf_skb_change_tail(skb, size, 0) : 0;
		if (!result)
			result = bpf_skb_store_bytes(skb, 0, slot->out, size, 0);
		if (!result && slot->out_number.at)
			result = put_number(skb, slot);
		if (!result)
			result = bpf_clone_redirect(skb, slot->out_ifindex, 0);
		slot->sent_at = now; // Whoever sees the frame counted must see this too.
		barrier();
		count_sending(slot, result);
		if (!answers)
			page->due[index] = now + 1000 * (slot->gap + ((__u64)bpf_get_prandom_u32() * slot->spread >> 32));
		else if (owed(slot))
			page->due[index] = now;
	}
	unlock(slot, SENDING);
	return 1;
}

struct scan {
	struct __sk_buff *skb;
	struct lane *lane;
	__u64 number, now;
};

static long warm_slot(__u32 i, struct scan *scan)
{
	__u32 index = scan->lane->batch[i % MAX_BATCH];
	struct page *page = find_page(index / PAGE_SLOTS);
	if (page) {
		struct slot *slot = &page->slots[index % PAGE_SLOTS];
		warm(&slot->state);
		warm(&slot->number);
		warm(slot->out);
		warm(slot->out + 64);
	}
	return 0;
}

static long send_slot(__u32 i, struct scan *scan)
{
	send(scan->skb, scan->lane->batch[i % MAX_BATCH], scan->now);
	return 0;
}

// gather adds what is due in a lane's next block to its batch, and reports whether that is
// full or the round is over.
__noinline int gather(__u64 number, __u64 now)
{
	struct clock *clock = only(&pp_clock);
	if (!clock || number >= LANES)
		return 1;
	struct lane *lane = &clock->lanes[number];
	__u32 block = lane->cursor < lane->blocks ? lane->cursor : 0;
	__u32 page_number = lane->pages[block / (PAGE_SLOTS / BLOCK) % PAGES];
	__u64 first = block % (PAGE_SLOTS / BLOCK) * BLOCK;
	struct page *page = find_page(page_number);
	if (!page || !lane->left) {
		lane->left = 0;
		return 1;
	}
	lane->cursor = block + 1;
	lane->left--;
	__u64 *due = &page->due[first];
#pragma unroll
	for (int i = 0; i < BLOCK; i++)
		if (__builtin_expect(due[i] - 1 < now, 0))
			lane->batch[(*(volatile __u32 *)&lane->gathered)++ % MAX_BATCH] = page_number * PAGE_SLOTS + first + i;
	return lane->gathered >= BATCH;
}

static long gather_next(__u32 step, struct scan *scan)
{
	return gather(scan->number, scan->now) != 0;
}

// transmit sends the frames that are due and have the EtherType that the packet came
// with. A copy keeps that as its protocol, which qdiscs, tunnels and captures go by.
//
// After each batch the packet queues up again behind its copies, so that those neither overflow
// a queue nor crowd the cache. Its mark has the number of its round. The next tick begins
// another, which goes on from the same place, so no session is starved.
SEC("tcx/ingress")
int pp_transmit(struct __sk_buff *skb)
{
	struct clock *clock = only(&pp_clock);
	__u64 now = bpf_ktime_get_ns();
	if (!clock || now >= clock->lease_until)
		return TC_ACT_SHOT;
	for (int i = 0; i < LANES; i++) {
		struct lane *lane = &clock->lanes[i];
		if (skb->protocol != bpf_htons(lane->ether_type))
			continue;
		__u32 round = skb->mark;
		if (!round) {
			round = lane->round = (lane->round + 2) | 1;
			lane->left = lane->blocks;
		} else if (round != lane->round) {
			break;
		}
		struct scan scan = { skb, lane, i, now };
		skb->mark = lane->gathered = 0;
		skb->priority = TC_PRIO_CONTROL;
		bpf_loop(lane->left, gather_next, &scan, 0);
		bpf_loop(lane->gathered, warm_slot, &scan, 0);
		bpf_loop(lane->gathered, send_slot, &scan, 0);
		skb->mark = round;
		return lane->left ? bpf_redirect(clock->tock_ifindex, 0) : TC_ACT_SHOT;
	}
	return TC_ACT_SHOT;
}

// tick runs for each packet that the clock's qdisc lets through. It puts two back, so the
// queue stays full even if some are lost, until the lease ends.
SEC("tcx/ingress")
int pp_tick(struct __sk_buff *skb)
{
	struct clock *clock = only(&pp_clock);
	__u64 now = bpf_ktime_get_ns();
	if (!clock || now >= clock->lease_until || clock->hurried >= RUNAWAY)
		return TC_ACT_SHOT;
	__s64 gap = now - clock->ticked_at;
	clock->hurried = gap < (__s64)MILLISECOND / 4 ? clock->hurried + 1 : 0;
	__u64 grace_until = now + (gap < LONGEST_STALL_GRACE ? gap : LONGEST_STALL_GRACE);
	if (gap > (__s64)STALL && grace_until > clock->stall_grace_until)
		clock->stall_grace_until = grace_until;
	clock->ticked_at = now;

	bpf_clone_redirect(skb, clock->tick_ifindex, 0);
	bpf_clone_redirect(skb, clock->tick_ifindex, 0);
	for (int i = 0; i < LANES; i++) {
		__u16 ether_type = bpf_htons(clock->lanes[i].ether_type);
		if (clock->lanes[i].blocks && !bpf_skb_store_bytes(skb, 2 * ETH_ALEN, &ether_type, sizeof(ether_type), 0))
			bpf_clone_redirect(skb, clock->tock_ifindex, 0);
	}
	return TC_ACT_SHOT;
}
