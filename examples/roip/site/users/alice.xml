<?xml version="1.0" encoding="UTF-8"?>
<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0"
                    xmlns:cp="urn:ietf:params:xml:ns:common-policy"
                    XUI-URI="sip:alice@mcx.example" user-profile-index="0">
  <Status>true</Status>
  <Common index="0">
    <MCPTTUserID index="0"><uri-entry>sip:alice@mcx.example</uri-entry></MCPTTUserID>
    <MCPTT-group-call>
      <EmergencyCall><MCPTTGroupInitiation>
        <entry entry-info="UseCurrentlySelectedGroup" index="0"><uri-entry>sip:fire@mcx.example</uri-entry></entry>
      </MCPTTGroupInitiation></EmergencyCall>
      <EmergencyAlert>
        <entry entry-info="UseCurrentlySelectedGroup" index="0"><uri-entry>sip:fire@mcx.example</uri-entry></entry>
      </EmergencyAlert>
    </MCPTT-group-call>
    <MissionCriticalOrganization>North Fire</MissionCriticalOrganization>
  </Common>
  <cp:ruleset>
    <cp:rule id="rights">
      <cp:actions>
        <allow-emergency-group-call>true</allow-emergency-group-call>
        <allow-activate-emergency-alert>true</allow-activate-emergency-alert>
        <allow-cancel-group-emergency>true</allow-cancel-group-emergency>
        <allow-cancel-emergency-alert>true</allow-cancel-emergency-alert>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</mcptt-user-profile>
