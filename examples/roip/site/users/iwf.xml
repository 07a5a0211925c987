<?xml version="1.0" encoding="UTF-8"?>
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0"
                    xmlns:cp="urn:ietf:params:xml:ns:common-policy"
                    XUI-URI="sip:iwf@lmr.example" user-profile-index="0">
  <Status>true</Status>
  <Common index="0">
    <MCPTTUserID index="0"><uri-entry>sip:iwf@lmr.example</uri-entry></MCPTTUserID>
    <MCPTT-group-call>
      <EmergencyCall><MCPTTGroupInitiation>
        <entry entry-info="UseCurrentlySelectedGroup" index="0"><uri-entry>sip:fire@mcx.example</uri-entry></entry>
      </MCPTTGroupInitiation></EmergencyCall>
      <EmergencyAlert>
        <entry entry-info="UseCurrentlySelectedGroup" index="0"><uri-entry>sip:fire@mcx.example</uri-entry></entry>
      </EmergencyAlert>
    </MCPTT-group-call>
    <MissionCriticalOrganization>County Fire</MissionCriticalOrganization>
  </Common>
  <cp:ruleset>
    <cp:rule id="rights">
      <cp:actions>
        <allow-emergency-group-call>true</allow-emergency-group-call>
        <allow-activate-emergency-alert>true</allow-activate-emergency-alert>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</mcptt-user-profile>
