package server

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/mcptt-go/sdk/mcptt"
	"github.com/mcptt-go/sdk/mcptt/control"
	"github.com/mcptt-go/sdk/mcptt/role"
)

// Nodes is implemented by a [Cluster] whose nodes can ask each other. Any node then lists and
// obeys for all, and an incident can be escalated to another node's group.
type Nodes interface {
	// Others returns the other nodes that are live, and how many shards all nodes have
	// together. It does not block.
	Others() (nodes []mcptt.Address, shards int)
	// Ask brings a question to [Server.AnswerNode] at a node, and the answer back. It must let
	// nobody else do so, since the node believes who the question says the operator is.
	Ask(ctx context.Context, node mcptt.Address, question []byte) (answer []byte, err error)
}

// AnswerNode answers what another node has given to [Nodes.Ask].
func (s *Server) AnswerNode(ctx context.Context, asked []byte) []byte {
	var q question
	found := answer{Err: failureOf(fmt.Errorf("%w: the node cannot read it", control.ErrBadCommand))}
	if json.Unmarshal(asked, &q) == nil {
		found = s.answerHere(ctx, q)
	}
	data, _ := json.Marshal(found) // All of it has been checked on its way in.
	return data
}

// nodeOf returns the other node that has a group or a user; empty if none does.
func (s *Server) nodeOf(subject role.Subject) mcptt.Address {
	if peers, ok := s.config.Cluster.(Nodes); ok && s.config.Router != nil {
		if nodes, _ := peers.Others(); slices.Contains(nodes, s.config.Router.Locate(subject)) {
			return s.config.Router.Locate(subject)
		}
	}
	return ""
}

// askNode asks this node if node is empty.
func (s *Server) askNode(ctx context.Context, node mcptt.Address, q question) (found answer) {
	if node == "" {
		return s.answerHere(ctx, q)
	}
	data, err := json.Marshal(q)
	if err == nil {
		data, err = guardedValue(func() ([]byte, error) { return s.config.Cluster.(Nodes).Ask(ctx, node, data) })
	}
	if err == nil {
		err = json.Unmarshal(data, &found)
	}
	if err != nil {
		return answer{Err: failureOf(fmt.Errorf("%w: node %s: %w", control.ErrUnavailable, node, err))}
	}
	return found
}

// askAbout asks a group's node, or with no group all nodes.
func (s *Server) askAbout(ctx context.Context, group mcptt.GroupID, q question) (answer, error) {
	if group == "" {
		return s.askAll(ctx, q)
	}
	found := s.askNode(ctx, s.nodeOf(role.Subject{Group: group}), q)
	return found, found.Err.err()
}

// askAll asks all nodes side by side. An order has succeeded if one has obeyed it.
func (s *Server) askAll(ctx context.Context, q question) (all answer, _ error) {
	var others []mcptt.Address
	shards := 0
	if peers, ok := s.config.Cluster.(Nodes); ok {
		others, shards = peers.Others()
	}
	answers := make([]answer, 1+len(others))
	var asking sync.WaitGroup
	for i, node := range others {
		asking.Go(func() { answers[1+i] = s.askNode(ctx, node, q) })
	}
	answers[0] = s.answerHere(ctx, q)
	asking.Wait()
	for _, found := range answers {
		if q.Order != nil && found.Err == nil {
			return found, nil
		} else if all.add(found); found.Err != nil && errors.Is(all.Err.err(), control.ErrNotFound) {
			all.Err = found.Err // Any other failure says more.
		}
	}
	slices.Sort(all.Shards)
	if all.Err == nil && q.Subjects == nil && !q.SignOns && len(slices.Compact(all.Shards)) < shards {
		return all, fmt.Errorf("%w: some groups are between two nodes", control.ErrUnavailable)
	}
	return all, all.Err.err()
}

// failure is an error that can cross to another node, and match there what it did here.
type failure struct {
	Text, Matches string
	Right         *control.RightError `json:",omitzero"`
	// cause is nil once it has crossed.
	cause error
}

var matched = []error{control.ErrBadCommand, control.ErrNotFound, control.ErrForbidden, control.ErrRefused}

func failureOf(err error) *failure {
	if err == nil {
		return nil
	}
	f := &failure{Text: err.Error(), cause: err}
	f.Right, _ = errors.AsType[*control.RightError](err)
	if i := slices.IndexFunc(matched, func(known error) bool { return errors.Is(err, known) }); i >= 0 {
		f.Matches = matched[i].Error()
	}
	return f
}

func (f *failure) err() error {
	switch {
	case f == nil:
		return nil
	case f.cause != nil:
		return f.cause
	case f.Right != nil:
		return f.Right
	}
	return f
}

func (f *failure) Error() string { return f.Text }

func (f *failure) Unwrap() error {
	if i := slices.IndexFunc(matched, func(known error) bool { return known.Error() == f.Matches }); i >= 0 {
		return matched[i]
	}
	return control.ErrUnavailable
}
