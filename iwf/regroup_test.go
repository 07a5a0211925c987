package iwf_test

import "testing"

func TestRegroupsWithGroupsOfLMR(t *testing.T) { play(t, "regroup.txt") }
