package mcptt

import "strconv"

// Warning is a warning code of TS 24.379 4.4.2.
type Warning uint16

// The warnings that the SDK sends. A peer may send any other.
const (
	WarningNotAllowed                Warning = 100
	WarningAuthorisationFailed       Warning = 101
	WarningTooManyAffiliations       Warning = 102
	WarningTooManyGroupCalls         Warning = 103
	WarningNoSubscriptionInBroadcast Warning = 105
	WarningNoPrivateCalls            Warning = 107
	WarningDeclined                  Warning = 110
	WarningProceededWithoutRequired  Warning = 111
	WarningAbandonedWithoutRequired  Warning = 112
	WarningNoSuchGroup               Warning = 113
	WarningGroupUnavailable          Warning = 114
	WarningGroupDisabled             Warning = 115
	WarningNotAMember                Warning = 116
	WarningIsPrearranged             Warning = 117
	WarningIsChat                    Warning = 118
	WarningMayNotInitiate            Warning = 119
	WarningNotAffiliated             Warning = 120
	WarningMayNotJoin                Warning = 121
	WarningTooManyParticipants       Warning = 122
	WarningCallExists                Warning = 123
	WarningTooManyPrivateCalls       Warning = 124
	WarningNoAutomaticCommencement   Warning = 125
	WarningNoManualCommencement      Warning = 126
	WarningMayNotBeCalled            Warning = 127
	WarningBadKeyMessage             Warning = 136
	WarningNoSuchCall                Warning = 137
	WarningMayNotSeeParticipants     Warning = 138
	WarningIntegrityFailed           Warning = 139
	WarningCannotDecrypt             Warning = 140
	WarningUnknownUser               Warning = 141
	WarningNoControllingFunction     Warning = 142
	WarningMayNotCallUser            Warning = 144
	WarningNoCalledParty             Warning = 145
	WarningRegrouped                 Warning = 148
	WarningInfoPending               Warning = 149
	WarningInvalidCombination        Warning = 150
	WarningMayNotCallAnyUser         Warning = 153
	WarningNoFirstToAnswerCalls      Warning = 156
	WarningMayNotSelectGroup         Warning = 155
	WarningNoRemoteGroupCalls        Warning = 157
	WarningNoRemotePrivateCalls      Warning = 158
	WarningNoAmbientListening        Warning = 154
	WarningMayNotBeCalledByUser      Warning = 159
	WarningMayNotRegroup             Warning = 160
	WarningMayNotRemoveRegroup       Warning = 161
	WarningNoSuchRegroup             Warning = 163
	WarningTooManyDevices            Warning = 164
	WarningRegroupIDInUse            Warning = 165
	WarningNoCallsOnPreconfigured    Warning = 167
	WarningNoAlertsOnPreconfigured   Warning = 168
	WarningRegroupInEmergency        Warning = 169
	WarningMayNotCallAlias           Warning = 171
	WarningMayNotBeCalledByAlias     Warning = 172

	WarningMayNotCallAdHoc          Warning = 185
	WarningNoAdHocCalls             Warning = 186
	WarningNoAdHocParticipants      Warning = 187
	WarningMayNotJoinAdHoc          Warning = 188
	WarningTooManyAdHocParticipants Warning = 189
	WarningMayNotChangeAdHoc        Warning = 190
)

// The texts are part of the wire format.
var warningTexts = map[Warning]string{
	WarningNotAllowed:                "function not allowed due to user authorisation",
	WarningAuthorisationFailed:       "service authorisation failed",
	WarningTooManyAffiliations:       "too many simultaneous affiliations",
	WarningTooManyGroupCalls:         "maximum simultaneous MCPTT group calls reached",
	WarningNoSubscriptionInBroadcast: "subscription not allowed in a broadcast group call",
	WarningNoPrivateCalls:            "user not authorised to make private calls",
	WarningDeclined:                  "user declined the call invitation",
	WarningProceededWithoutRequired:  "group call proceeded without all required group members",
	WarningAbandonedWithoutRequired:  "group call abandoned due to required group members not part of the group session",
	WarningNoSuchGroup:               "group document does not exist",
	WarningGroupUnavailable:          "unable to retrieve group document",
	WarningGroupDisabled:             "group is disabled",
	WarningNotAMember:                "user is not part of the MCPTT group",
	WarningIsPrearranged:             "the group identity indicated in the request is a prearranged group",
	WarningIsChat:                    "the group identity indicated in the request is a chat group",
	WarningMayNotInitiate:            "user is not authorised to initiate the group call",
	WarningNotAffiliated:             "user is not affiliated to this group",
	WarningMayNotJoin:                "user is not authorised to join the group call",
	WarningTooManyParticipants:       "too many participants",
	WarningCallExists:                "MCPTT session already exists",
	WarningTooManyPrivateCalls:       "maximum number of private calls reached",
	WarningNoAutomaticCommencement:   "user not authorised to make private call with automatic commencement",
	WarningNoManualCommencement:      "user not authorised to make private call with manual commencement",
	WarningMayNotBeCalled:            "user not authorised to be called in private call",
	WarningBadKeyMessage:             "authentication of the MIKEY-SAKKE I_MESSAGE failed",
	WarningNoSuchCall:                "the indicated group call does not exist",
	WarningMayNotSeeParticipants:     "subscription of conference events not allowed",
	WarningIntegrityFailed:           "integrity protection check failed",
	WarningCannotDecrypt:             "unable to decrypt XML content",
	WarningUnknownUser:               "user unknown to the participating function",
	WarningNoControllingFunction:     "unable to determine the controlling function",
	WarningMayNotCallUser:            "user not authorised to call this particular user",
	WarningNoCalledParty:             "unable to determine called party",
	WarningInfoPending:               "SIP INFO request pending",
	WarningInvalidCombination:        "invalid combinations of data received in MIME body",
	WarningMayNotCallAnyUser:         "user not authorised to call any of the users requested in the first-to-answer call",
	WarningNoFirstToAnswerCalls:      "user not authorised to originate a first-to-answer call",
	WarningMayNotCallAlias:           "functional alias not allowed to call this particular functional alias",
	WarningMayNotBeCalledByAlias:     "functional alias not allowed to be called from this functional alias",
	WarningMayNotSelectGroup:         "user not authorised to change user's selected group",
	WarningNoRemoteGroupCalls:        "user not authorised to request a remotely initiated group call",
	WarningNoRemotePrivateCalls:      "user not authorised to request a remotely initiated private call",
	WarningNoAmbientListening:        "user not authorised to make ambient listening call",
	WarningMayNotBeCalledByUser:      "user not authorised to be called by this originating user",
	WarningTooManyDevices:            "maximum number of service authorizations reached",
	WarningNoCallsOnPreconfigured:    "call is not allowed on the preconfigured group",
	WarningNoAlertsOnPreconfigured:   "alert is not allowed on the preconfigured group",
	WarningRegrouped:                 "group is regrouped",
	WarningMayNotRegroup:             "user not authorised to request creation of a regroup",
	WarningMayNotRemoveRegroup:       "user not authorised to request removal of a regroup",
	WarningNoSuchRegroup:             "the group identity indicated in the request does not exist",
	WarningRegroupIDInUse:            "group ID for regroup already in use",
	WarningRegroupInEmergency:        "user is not authorised to remove regroup in an emergency state",

	WarningMayNotCallAdHoc:          "user not authorised to initiate the adhoc group call",
	WarningNoAdHocCalls:             "the MCPTT system do not support adhoc group call",
	WarningNoAdHocParticipants:      "can't determine the adhoc group participants",
	WarningMayNotJoinAdHoc:          "user is not allowed to participate in adhoc group call",
	WarningTooManyAdHocParticipants: "maximum number of allowed adhoc group participants exceeded",
	WarningMayNotChangeAdHoc:        "user is not authorised to initiate modify adhoc group call participants",
}

// String returns the code and its text, as the Warning header quotes them.
func (w Warning) String() string {
	code := strconv.Itoa(int(w))
	if text, known := warningTexts[w]; known {
		return code + " " + text
	}
	return code
}
