<?xml version="1.0" encoding="UTF-8"?>
<!-- Answers each request that the server starts, as a member does
     (TS 24.379 10.1.1.2.1.2, 12.1.1.3). The test fills in the names in braces. -->
<scenario name="answer">
  <recv request="MESSAGE" optional="true" next="{on-message}"/>
  <recv request="PUBLISH" optional="true" next="published"/>
  <recv request="INVITE"/>
  <send next="in-call"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=member
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt{focus}
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 127.0.0.1
    s=-
    c=IN IP4 127.0.0.1
    t=0 0
    m=audio {audio} RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000
    m=application {floor} udp MCPTT
    a=fmtp:MCPTT mc_queueing
  ]]></send>

  <label id="in-call"/>
  <recv request="ACK" optional="true" next="in-call" timeout="300000"/>
  <recv request="BYE" optional="true" next="released" timeout="300000"/>
  <recv request="INVITE" timeout="300000"/>
  <send next="in-call"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:session@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcptt{focus}
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 127.0.0.1
    s=-
    c=IN IP4 127.0.0.1
    t=0 0
    m=audio {audio} RTP/AVP 97
    i=speech
    a=rtpmap:97 AMR-WB/16000
    m=application {floor} udp MCPTT
    a=fmtp:MCPTT mc_queueing
  ]]></send>

  <!-- The pause shows who waits for this answer. -->
  <label id="released"/>
  <pause milliseconds="300"/>
  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="published"/>
  <send next="end"><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=member
    [last_Call-ID:]
    [last_CSeq:]
    [last_Expires:]
    SIP-ETag: published
    Content-Length: 0
  ]]></send>

  <label id="answer"/>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=member
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0
  ]]></send>

  <label id="end"/>
  <nop/>
</scenario>
