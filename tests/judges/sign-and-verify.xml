<?xml version="1.0" encoding="UTF-8"?>
<!-- For SIPp: has a call signed, and then verified at the port that the key `verifier` gives. -->
<scenario name="Sign and verify">
  <send retrans="500">
    <![CDATA[
      INVITE sip:+14155550100@example.net SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[call_number]-1
      From: <sip:+12025550111@example.net>;tag=[call_number]
      To: <sip:+14155550100@example.net>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Content-Length: 0

    ]]>
  </send>
  <recv response="302">
    <action>
      <ereg regexp="ey.*" search_in="hdr" header="Identity:" check_it="true" assign_to="identity"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      ACK sip:+14155550100@example.net SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[call_number]-1
      From: <sip:+12025550111@example.net>;tag=[call_number]
      To: <sip:+14155550100@example.net>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Content-Length: 0

    ]]>
  </send>
  <nop>
    <action>
      <setdest host="127.0.0.1" port="[verifier]" protocol="[transport]"/>
    </action>
  </nop>
  <send retrans="500">
    <![CDATA[
      INVITE sip:+14155550100@example.net SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[call_number]-2
      From: <sip:+12025550111@example.net>;tag=[call_number]
      To: <sip:+14155550100@example.net>
      Call-ID: [call_id]
      CSeq: 2 INVITE
      Identity: [$identity]
      Content-Length: 0

    ]]>
  </send>
  <recv response="302">
    <action>
      <ereg regexp="verstat=TN-Validation-Passed" search_in="msg" check_it="true" assign_to="verstat"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      ACK sip:+14155550100@example.net SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[call_number]-2
      From: <sip:+12025550111@example.net>;tag=[call_number]
      To: <sip:+14155550100@example.net>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 ACK
      Content-Length: 0

    ]]>
  </send>
  <Reference variables="verstat"/>
</scenario>
