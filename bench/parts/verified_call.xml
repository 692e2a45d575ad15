<?xml version="1.0" encoding="UTF-8"?>
<scenario name="A call that must be verified">
  <send retrans="500">
    <![CDATA[
      INVITE sip:+[service]@[remote_ip]:[remote_port];user=phone SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
      From: <sip:+[caller]@[local_ip];user=phone>;tag=[call_number]
      To: <sip:+[service]@[remote_ip];user=phone>
      Call-ID: [call_id]
      CSeq: 1 INVITE
      Contact: <sip:[local_ip]:[local_port]>
      Max-Forwards: 70
      Identity: [identity]
      Content-Length: 0

    ]]>
  </send>
  <recv response="100" optional="true"/>
  <recv response="302" timeout="5000">
    <action>
      <ereg regexp="verstat=TN-Validation-Passed" search_in="hdr" header="P-Asserted-Identity:"
            check_it="true" assign_to="verstat"/>
    </action>
  </recv>
  <send>
    <![CDATA[
      ACK sip:+[service]@[remote_ip]:[remote_port];user=phone SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=z9hG4bK-[pid]-[call_number]
      From: <sip:+[caller]@[local_ip];user=phone>;tag=[call_number]
      [last_To:]
      Call-ID: [call_id]
      CSeq: 1 ACK
      Max-Forwards: 70
      Content-Length: 0

    ]]>
  </send>
  <Reference variables="verstat"/>
</scenario>
