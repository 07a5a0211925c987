package emergency

import (
	"cmp"
	"slices"
)

// Run is the news from First to Last, both included.
type Run struct{ First, Last Seq }

// seqSet is a set of news, as runs that are in order and do not touch. A run may cover
// news that was struck out, so a device's sets stay short however much stands.
type seqSet []Run

// from returns the index of the first run that ends at seq or later.
func (s seqSet) from(seq Seq) int {
	i, _ := slices.BinarySearchFunc(s, seq, func(r Run, seq Seq) int { return cmp.Compare(r.Last, seq) })
	return i
}

func (s seqSet) has(seq Seq) bool {
	i := s.from(seq)
	return i < len(s) && s[i].First <= seq
}

// add takes a run that starts at 1 or later. The runs whose news is all struck out go
// once they outnumber the news.
func (s *seqSet) add(run Run, standing *Standing) {
	first := s.from(run.First - 1)
	end := first
	for ; end < len(*s) && (*s)[end].First <= run.Last+1; end++ {
		run = Run{min(run.First, (*s)[end].First), max(run.Last, (*s)[end].Last)}
	}
	if *s = slices.Replace(*s, first, end, run); len(*s) > 2*len(standing.News) {
		*s = slices.DeleteFunc(*s, func(r Run) bool { return len(standing.newsIn(r)) == 0 })
	}
}

func (s *seqSet) remove(run Run) {
	first := s.from(run.First)
	end, rest := first, make([]Run, 0, 2)
	for ; end < len(*s) && (*s)[end].First <= run.Last; end++ {
		if r := (*s)[end]; r.First < run.First {
			rest = append(rest, Run{r.First, run.First - 1})
		}
		if r := (*s)[end]; r.Last > run.Last {
			rest = append(rest, Run{run.Last + 1, r.Last})
		}
	}
	*s = slices.Replace(*s, first, end, rest...)
}

// next returns the first news of the set that comes after seq, or nil.
func (s seqSet) next(seq Seq, standing *Standing) *News {
	for _, run := range s[s.from(seq+1):] {
		if news := standing.newsAfter(max(seq, run.First-1)); len(news) > 0 && news[0].Seq <= run.Last {
			return &news[0]
		}
	}
	return nil
}

func (s *Standing) newsAfter(seq Seq) []News {
	low, high := 0, len(s.News)
	for low < high { // slices.BinarySearchFunc would copy each News that it looks at.
		if middle := (low + high) / 2; s.News[middle].Seq <= seq {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return s.News[low:]
}

func (s *Standing) newsIn(run Run) []News {
	news := s.newsAfter(run.First - 1)
	return news[:len(news)-len(s.newsAfter(run.Last))]
}

// around returns the longest run that holds seq and no other news.
func (s *Standing) around(seq Seq) Run {
	run := Run{1, s.Latest}
	if before := len(s.News) - len(s.newsAfter(seq-1)); before > 0 {
		run.First = s.News[before-1].Seq + 1
	}
	if after := s.newsAfter(seq); len(after) > 0 {
		run.Last = after[0].Seq - 1
	}
	return run
}
